//! Sparse vectors as Spark and pgvector print them, which are read as dense ones.

use dblsh_common::{Error, Result};

use crate::read::matrix::checked_width;
use crate::read::text::{append_list, excerpt};

const VALUE_BYTES: usize = size_of::<f64>();

/// The pieces of a sparse vector, as they are written.
pub(super) struct Sparse<'a> {
    size: &'a str,
    indices: Vec<&'a str>,
    values: Vec<&'a str>,
    /// The index of the first dimension.
    base: usize,
}

/// Takes Spark's `(8,[0,3],[1.0,2.0])` and `SparseVector(8, {0: 1.0, 3: 2.0})`, and pgvector's
/// `{1:1,4:2}/8`.
pub(super) fn parse(text: &str) -> Option<Sparse<'_>> {
    let sparse = if text.starts_with('{') && !text.ends_with('}') {
        let (pairs, size) = text.rsplit_once('/')?;
        Sparse::of_pairs(size, pairs, 1)?
    } else {
        let call = text.strip_prefix("SparseVector").unwrap_or(text);
        let (size, rest) = call.strip_prefix('(')?.strip_suffix(')')?.split_once(',')?;
        match rest.trim() {
            lists if lists.starts_with('[') => {
                let (indices, values) = lists.split_at(lists.find(']')? + 1);
                Sparse::of_lists(size, indices, values.trim_start().strip_prefix(',')?)
            }
            pairs => Sparse::of_pairs(size, pairs, 0)?,
        }
    };
    sparse.size.trim().parse::<u64>().is_ok().then_some(sparse)
}

fn items(list: &str) -> Vec<&str> {
    let inner = list.trim().trim_start_matches(['[', '{']).trim_end_matches([']', '}']).trim();
    inner.split_terminator(',').map(str::trim).collect()
}

impl<'a> Sparse<'a> {
    pub(super) fn of_lists(size: &'a str, indices: &'a str, values: &'a str) -> Self {
        Self { size, indices: items(indices), values: items(values), base: 0 }
    }

    fn of_pairs(size: &'a str, pairs: &'a str, base: usize) -> Option<Self> {
        let pairs = items(pairs.strip_prefix('{')?.strip_suffix('}')?);
        let pairs = pairs.into_iter().map(|pair| pair.split_once(':'));
        let (indices, values) = pairs.collect::<Option<_>>()?;
        Some(Self { size, indices, values, base })
    }

    /// Appends every dimension as a little-endian `f64`.
    pub(super) fn append(&self, dense: &mut Vec<u8>) -> Result<()> {
        let refuse = |fault: String| Error::invalid(format!("the sparse vector has {fault}"));
        let size = self.size.trim().parse();
        let size =
            checked_width(size.map_err(|_| refuse(format!("the size {}", excerpt(self.size))))?)?;
        let mut values = Vec::new();
        self.values.iter().try_for_each(|value| append_list(value.trim(), &mut values))?;
        let (indices, count) = (self.indices.len(), values.len() / VALUE_BYTES);
        if indices != count {
            return Err(refuse(format!("{indices} indices, but {count} values")));
        }
        let (start, mut is_set) = (dense.len(), vec![false; size]);
        dense.resize(start + size * VALUE_BYTES, 0);
        for (index, value) in self.indices.iter().zip(values.chunks_exact(VALUE_BYTES)) {
            let at = index.trim().parse::<usize>().ok().and_then(|at| at.checked_sub(self.base));
            let Some(at) = at.filter(|&at| at < size) else {
                return Err(refuse(format!("the index {}, but the size {size}", excerpt(index))));
            };
            if std::mem::replace(&mut is_set[at], true) {
                return Err(refuse(format!("the index {} twice", excerpt(index))));
            }
            dense[start + at * VALUE_BYTES..][..VALUE_BYTES].copy_from_slice(value);
        }
        Ok(())
    }
}
