//! One value within an Arrow array, whichever encoding the array has.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, downcast_primitive_array};
use arrow_schema::DataType;

/// A value that is not null. Its [`Shape`](super::Shape) tells which method applies.
#[derive(Clone, Copy)]
pub(super) struct Cell<'a> {
    array: &'a dyn Array,
    at: usize,
}

impl<'a> Cell<'a> {
    /// `None` for a null.
    pub(super) fn of(array: &'a dyn Array, at: usize) -> Option<Self> {
        match array.data_type() {
            DataType::Null => None,
            DataType::Dictionary(..) => {
                let dictionary = array.as_dictionary_opt::<Int64Type>()?;
                Self::of(dictionary.values().as_ref(), dictionary.key(at)?)
            }
            _ => array.is_valid(at).then_some(Self { array, at }),
        }
    }

    /// A scalar's bytes, which are little-endian for a number.
    pub(super) fn bytes(self) -> &'a [u8] {
        let Self { array, at } = self;
        match array.data_type() {
            DataType::BinaryView => array.as_binary_view().value(at),
            DataType::LargeBinary => array.as_binary::<i64>().value(at),
            DataType::Boolean if array.as_boolean().value(at) => &[1],
            DataType::Boolean => &[0],
            _ => packed(array, at..at + 1).unwrap_or_default(),
        }
    }

    /// The items of a list, or the entries of a map.
    pub(super) fn items(self) -> Cells<'a> {
        let Self { array, at } = self;
        let narrow = |offsets: &[i32]| offsets[at] as usize..offsets[at + 1] as usize;
        let (array, range): (&dyn Array, _) = match array.data_type() {
            DataType::List(_) => {
                let list = array.as_list::<i32>();
                (list.values().as_ref(), narrow(list.value_offsets()))
            }
            DataType::LargeList(_) => {
                let list = array.as_list::<i64>();
                let offsets = list.value_offsets();
                (list.values().as_ref(), offsets[at] as usize..offsets[at + 1] as usize)
            }
            DataType::Map(..) => (array.as_map().entries(), narrow(array.as_map().value_offsets())),
            _ => (array, 0..0),
        };
        Cells { array, range }
    }

    /// A member of a struct, by its position; `None` for a null.
    pub(super) fn member(self, position: usize) -> Option<Self> {
        Self::of(self.array.as_struct_opt()?.columns().get(position)?.as_ref(), self.at)
    }
}

/// Neighbouring values of an array.
#[derive(Clone)]
pub(super) struct Cells<'a> {
    pub(super) array: &'a dyn Array,
    pub(super) range: Range<usize>,
}

impl<'a> Cells<'a> {
    pub(super) fn len(&self) -> usize {
        self.range.len()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = Option<Cell<'a>>> + use<'a> {
        let array = self.array;
        self.range.clone().map(move |at| Cell::of(array, at))
    }

    /// The bytes of all values at once, if they have a fixed size and none is null.
    pub(super) fn packed(&self) -> Option<&'a [u8]> {
        let nulls = self.array.nulls().filter(|nulls| nulls.null_count() > 0);
        if nulls.is_some_and(|nulls| nulls.slice(self.range.start, self.len()).null_count() > 0) {
            return None;
        }
        packed(self.array, self.range.clone())
    }
}

fn packed(array: &dyn Array, range: Range<usize>) -> Option<&[u8]> {
    let (bytes, width): (&[u8], _) = downcast_primitive_array!(
        array => (array.values().inner().as_slice(), array.data_type().primitive_width()?),
        DataType::FixedSizeBinary(width) => {
            (array.as_fixed_size_binary().value_data(), *width as usize)
        }
        _ => return None,
    );
    bytes.get(range.start * width..range.end * width)
}
