//! A job for the page that follows the results of an earlier one.

use std::collections::HashSet;
use std::path::Path;

use dblsh_common::{Cursor, Error, IdKind, Result};
use dblsh_coordinator::recall::Sampler;
use dblsh_formats::{IdRef, read_page_ends};

use crate::QuerySet;

impl QuerySet {
    /// Has each query go on after its last neighbour in a file of results, whose ids are of this kind. A query
    /// that has no line there has had all its pages.
    pub fn go_on_after(&mut self, results: &Path, ids: IdKind) -> Result<()> {
        let (ends, mut hasher) = (read_page_ends(results, ids)?, crc32fast::Hasher::new());
        let (mut labels, mut after, mut met) = (self.labels(0)?, Vec::new(), HashSet::new());
        for _ in 0..self.count {
            let name = match labels.next_label()?.name {
                IdRef::Number(number) => number.to_string(),
                IdRef::Text(id) => id.to_owned(),
            };
            let end = ends.get_key_value(&name);
            if end.is_some_and(|(name, _)| !met.insert(name)) {
                let cause =
                    format!("two queries are called {name:?}, so their pages cannot be told apart");
                return Err(Error::invalid(cause).context(results.display()));
            }
            let cursor = end.map_or(Cursor::END, |it| it.1.clone());
            hasher.update(format!("{} {}", cursor.id, cursor.distance).as_bytes());
            after.push(Some(cursor));
        }
        if let Some(name) = ends.keys().filter(|name| !met.contains(name)).min() {
            let cause = format!("it answers a query {name:?}, which this search does not have");
            return Err(Error::invalid(cause).context(results.display()));
        }
        let sampled = Sampler::numbers(self.count, self.sampled_bytes).into_iter();
        self.sample.conditions_mut().after = sampled.map(|it| after[it as usize].clone()).collect();
        (self.checksum, self.after) = (self.checksum ^ hasher.finalize(), after);
        Ok(())
    }
}
