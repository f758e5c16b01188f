//! Opens one file of vectors, and checks that the parts of a folder agree.

use dblsh_common::{Dtype, Error, Result};

use super::dispatch::{self, Opener, Start, name_of};
use super::element::Number;
use super::folder::PartFile;
use super::matrix::Matrix;
use super::options::{ReadOptions, Role};
use super::source::{Batch, Opened};
use super::table::quoted_list;
use super::{arrow, bin, hdf5, idx, json, npy, npz, parquet, safetensors, text, vecs, word2vec};

const FORMATS: &[(&str, Opener<Opened>)] = &[
    (".npy", |input, _| npy::open(input).map(Opened::bare)),
    (".fvecs", |input, _| vecs::open(input, Number::F32).map(Opened::bare)),
    (".bvecs", |input, _| vecs::open(input, Number::U8).map(Opened::bare)),
    (".ivecs", |input, _| vecs::open(input, Number::I32).map(Opened::bare)),
    (".fbin", |input, _| bin::open(input, Number::F32).map(Opened::bare)),
    (".u8bin", |input, _| bin::open(input, Number::U8).map(Opened::bare)),
    (".i8bin", |input, _| bin::open(input, Number::I8).map(Opened::bare)),
    (".idx", |input, _| idx::open(input).map(Opened::bare)),
    (".f16bin", |input, _| bin::open(input, Number::F16).map(Opened::bare)),
    (".bin", word2vec::open),
    (".safetensors", safetensors::open),
    (".npz", npz::open),
    (".hdf5", hdf5::open),
    (".h5", hdf5::open),
    (".parquet", parquet::open),
    (".pq", parquet::open),
    (".arrow", arrow::open),
    (".arrows", arrow::open),
    (".feather", arrow::open),
    (".ipc", arrow::open),
    (".csv", text::open),
    (".tsv", text::open),
    (".txt", text::open),
    (".vec", text::open),
    (".emb", text::open),
    (".json", json::open),
    (".jsonl", json::open),
    (".ndjson", json::open),
];

/// An open file.
pub(super) struct Part {
    pub(super) name: String,
    pub(super) opened: Opened,
}

impl Part {
    pub(super) fn open(file: &PartFile, options: &ReadOptions) -> Result<Self> {
        let name = name_of(&file.path);
        let start = Start::read(&file.path, options);
        let opened = start.and_then(|start| match start.is_blank() {
            true if file.is_in_folder => Ok(Opened::bare(Matrix::empty())),
            true if options.refuse_empty_file && !start.may_be_blank() => {
                Err(Error::invalid("the file is empty"))
            }
            _ => {
                let doubt = start.doubt();
                let mut opened = start.open("vectors", FORMATS)?;
                opened.notes.extend(doubt);
                Ok(opened)
            }
        });
        let opened = file.unless_failed(opened).map_err(|error| error.context(&name))?;
        if let Some(column) = &options.id_column
            && options.role == Role::Base
            && options.wants_ids()
            && !opened.has_ids
            && opened.source.dim().is_some()
        {
            let cause = format!("--id-column names {column:?}, but this format has no columns");
            return Err(Error::invalid(cause).context(name));
        }
        if let Some(column) = options.payload_columns.first()
            && !opened.has_payloads
            && opened.source.dim().is_some()
        {
            let cause = format!("it has no column {column:?}, since it has only vectors");
            return Err(Error::invalid(cause).context(name));
        }
        Ok(Self { name, opened })
    }

    /// `file` and `options` are those that it was opened with.
    pub(super) fn next_batch(
        &mut self,
        file: &PartFile,
        options: &ReadOptions,
        max_rows: usize,
    ) -> Result<Option<Batch>> {
        let batch = self.opened.source.next_batch(max_rows);
        let explained = |error| dispatch::explain_mix_up(error, &file.path, options);
        file.unless_failed(Ok(()))
            .and_then(|()| batch.map_err(explained))
            .map_err(|error| error.context(&self.name))
    }

    pub(super) fn has_rows(&self) -> bool {
        self.opened.source.rows() != Some(0)
    }
}

/// What the parts of a folder have to agree on.
pub(super) struct Form {
    /// The part that it was taken from.
    name: String,
    pub(super) has_vectors: bool,
    pub(super) dim: Option<usize>,
    pub(super) dtype: Dtype,
    pub(super) has_ids: bool,
    vector_columns: Vec<String>,
}

impl Form {
    pub(super) fn of(part: &Part) -> Self {
        let Part { name, opened, .. } = part;
        Self {
            name: name.clone(),
            has_vectors: part.has_rows() && opened.source.dim().is_some(),
            dim: opened.source.dim(),
            dtype: opened.source.dtype(),
            has_ids: opened.has_ids,
            vector_columns: opened.vector_columns.clone(),
        }
    }

    /// A part without vectors agrees with any other, since writers guess its columns and types.
    pub(super) fn admit(&mut self, part: &Part) -> Result<()> {
        let new = Self::of(part);
        if (new.has_vectors, new.dim.is_some()) > (self.has_vectors, self.dim.is_some()) {
            *self = new;
            return Ok(());
        }
        if !new.has_vectors {
            return Ok(());
        }
        let aspects: [fn(&Self) -> String; 3] = [
            |form| format!("rows of {} {} values", form.dim.unwrap_or(0), form.dtype),
            |form| if form.has_ids { "ids" } else { "no ids" }.to_owned(),
            |form| format!("its vectors in {}", quoted_list(&form.vector_columns)),
        ];
        let differing = aspects.iter().find(|aspect| aspect(self) != aspect(&new));
        let cause = match differing {
            Some(aspect) => {
                format!("it has {}, but {} has {}", aspect(&new), self.name, aspect(self))
            }
            None if self.vector_columns == new.vector_columns => return Ok(()),
            None => format!("its columns are not those of {}", self.name),
        };
        Err(Error::invalid(cause).context(format_args!("{}: row 0", new.name)))
    }
}
