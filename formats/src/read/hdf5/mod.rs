//! HDF5, as ann-benchmarks lays it out or with any other dataset of numbers.

mod chunk_index;
mod chunks;
mod datatype;

use std::io::{self, Cursor};
use std::sync::Arc;

use dblsh_common::{Error, Result};
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::layout::DataLayout;
use hdf5_reader::{Dataset, Hdf5File, OpenOptions, RangeRequestStorage};

use super::arrays::{self, Arrays, IdArray};
use super::element::{Element, Number};
use super::guard::guarded;
use super::input::Input;
use super::matrix::{Matrix, OneAxis, RowMajor, Shape};
use super::options::ReadOptions;
use super::region::Region;
use super::source::Opened;
use datatype::Strings;

const FORMAT: &str = "HDF5";
const MAGIC: &[u8] = b"\x89HDF\r\n\x1a\n";

/// A chunk is decoded whole. h5py chooses at most 1 MiB.
const MAX_CHUNK_BYTES: usize = 256 << 20;

pub(super) fn open(input: Input, options: &ReadOptions) -> Result<Opened> {
    let file = Hdf5::open(input)?;
    Ok(Opened { metric: file.metric()?, ..arrays::open(&file, options)? })
}

pub(super) struct Hdf5 {
    bytes: Region,
    file: Hdf5File,
    names: Vec<String>,
}

impl Hdf5 {
    pub(super) fn open(input: Input) -> Result<Self> {
        let bytes = input.into_region()?;
        let shared = bytes.clone();
        let storage = RangeRequestStorage::new(bytes.len(), move |offset, length| {
            shared.bytes(offset, length).map_err(|error| io::Error::other(error).into())
        });
        let options =
            OpenOptions::default().with_chunk_cache_bytes(0).with_max_chunk_bytes(MAX_CHUNK_BYTES);
        let file =
            guarded(FORMAT, || Hdf5File::from_storage_with_options(Arc::new(storage), options));
        let file = file.map_err(|error| {
            if has_magic(&bytes) {
                error.context("cut off or damaged")
            } else {
                Error::invalid("it does not start as an HDF5 file does")
            }
        })?;
        let (claimed, held) = (file.superblock().eof_address, bytes.len());
        if claimed > held {
            return Err(Error::invalid(format!("cut off after {held} of its {claimed} bytes")));
        }
        let (_groups, names) = guarded(FORMAT, || file.root_group()?.member_names())?;
        Ok(Self { bytes, file, names })
    }

    fn metric(&self) -> Result<Option<String>> {
        let attributes = guarded(FORMAT, || self.file.root_group()?.attributes())?;
        let stated = ["distance", "metric"].iter().find_map(|name| {
            let attribute = attributes.iter().find(|attribute| attribute.name == *name)?;
            guarded(FORMAT, || attribute.read_string()).ok()
        });
        let plain = |name: &str| name.to_ascii_lowercase().replace(['_', '-', ' '], "");
        Ok(stated.map(|stated| match plain(&stated).as_str() {
            "euclidean" | "l2" => "l2".to_owned(),
            "angular" | "cosine" => "cosine".to_owned(),
            "dot" | "dotproduct" | "ip" | "innerproduct" | "mips" => "dot".to_owned(),
            _ => stated,
        }))
    }

    fn dataset(&self, name: &str) -> Result<Dataset> {
        guarded(FORMAT, || self.file.dataset(name))
    }

    /// `value_bytes` is the size of one of the dataset's own values.
    fn rows(
        &self,
        dataset: &Dataset,
        shape: Shape,
        value_bytes: usize,
        one_axis: OneAxis,
    ) -> Result<Matrix> {
        match dataset.chunks() {
            Some(chunk) => chunks::open(self, dataset, &chunk, shape, value_bytes, one_axis),
            None => RowMajor::open(self.values(dataset)?, shape),
        }
    }

    /// The values of a dataset that is not chunked.
    fn values(&self, dataset: &Dataset) -> Result<Input> {
        let header = guarded(FORMAT, || self.file.get_or_parse_header(dataset.address()))?;
        let layout = header.messages.iter().find_map(|message| match message {
            HdfMessage::DataLayout(message) => Some(&message.layout),
            _ => None,
        });
        match layout {
            Some(DataLayout::Compact { data }) => {
                Ok(Input::sequential(Box::new(Cursor::new(data.to_vec())), Some(data.len() as u64)))
            }
            Some(&DataLayout::Contiguous { address, size }) if address != u64::MAX => {
                let start = address.saturating_add(self.file.superblock().base_address);
                let mut values = self.bytes.up_to(start, size)?;
                values.set_horizon(size);
                Ok(Input::of_region(values))
            }
            _ if dataset.shape().contains(&0) => {
                Ok(Input::sequential(Box::new(io::empty()), Some(0)))
            }
            _ => {
                Err(Error::invalid("row 0: its values were never written, or lie in another file"))
            }
        }
    }
}

impl Arrays for Hdf5 {
    fn names(&self) -> Vec<String> {
        self.names.clone()
    }

    fn axes(&self, name: &str) -> Option<Vec<u64>> {
        let dataset = self.dataset(name).ok()?;
        datatype::may_be_numbers(dataset.dtype()).then(|| dataset.shape().to_vec())
    }

    fn matrix(&self, name: &str, one_axis: OneAxis) -> Result<Matrix> {
        let dataset = self.dataset(name)?;
        if Shape::is_void(dataset.shape()) {
            return Ok(Matrix::empty());
        }
        let element = datatype::element_of(&dataset)?;
        let shape = Shape::of_array(element, dataset.shape(), one_axis)?;
        self.rows(&dataset, shape, element.number.size(), one_axis)
    }

    fn ids(&self, name: &str) -> Result<IdArray> {
        let dataset = self.dataset(name)?;
        let axes = dataset.shape().to_vec();
        let Some(strings) = Strings::of(&dataset) else {
            return Ok(IdArray::of_numbers(&axes, self.matrix(name, OneAxis::Column)?));
        };
        let size = guarded(FORMAT, || dataset.raw_element_size())?;
        let byte_axes = [&axes[..], &[size as u64]].concat();
        let shape =
            Shape::of_array(Element::little_endian(Number::U8), &byte_axes, OneAxis::Column)?;
        let matrix = self.rows(&dataset, shape, size, OneAxis::Column)?;
        Ok(IdArray::of_strings(&axes, matrix, move |value, text| strings.append(value, text)))
    }
}

/// The magic may follow a user block, of 512 bytes or any larger power of two.
fn has_magic(file: &Region) -> bool {
    let mut offsets = std::iter::once(0).chain((9..u64::BITS).map(|power| 1 << power));
    offsets.any(|offset| file.bytes(offset, MAGIC.len()).is_ok_and(|bytes| bytes == MAGIC))
}
