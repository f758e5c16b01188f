//! Finds the columns that hold the vectors, where the user has not named them.

use std::collections::BTreeMap;

use dblsh_common::{Error, Result};

use super::columns::{Column, Kind, all_listed, is_id_name, listed};

/// So many numbered columns may be the vector, even beside a list.
const RIVAL_DIMENSIONS: usize = 4;

/// More lists than this are rather a map from words to vectors, in which a name means nothing.
const MOST_LISTS: usize = 16;

/// The columns from `top_level` on are fields within the others. Those at `taken` have other uses.
pub(super) fn find(
    columns: &[Column],
    top_level: usize,
    taken: &[usize],
    notes: &mut Vec<String>,
) -> Result<Vec<usize>> {
    let is_free = |&at: &usize| {
        let column = &columns[at];
        !taken.contains(&at)
            && column.kind != Kind::Blank
            && !column.is_pandas_index()
            && !column.is_payload()
            && !is_id_name(&column.name)
    };
    let free: Vec<usize> = (0..top_level).filter(is_free).collect();
    let numbers = those(columns, &free, Column::is_number);
    let nested: Vec<usize> = (top_level..columns.len()).collect();
    let may_be_vector = |column: &Column| column.is_list() && !column.sounds_like_tokens();
    let candidates = Candidates {
        columns,
        lists: those(columns, &free, may_be_vector),
        nested: those(columns, &nested, may_be_vector),
        family: numbered_family(columns, &free, numbers.len()),
        numbers,
        free,
    };
    let vector = candidates.choose()?;
    let others: Vec<usize> =
        candidates.lists.into_iter().filter(|at| !vector.contains(at)).collect();
    if !others.is_empty() {
        notes.push(format!(
            "took the column {} for the vectors, and not {}; --vector-column names another",
            listed(columns, &vector),
            listed(columns, &others)
        ));
    }
    Ok(vector)
}

fn those(columns: &[Column], positions: &[usize], test: fn(&Column) -> bool) -> Vec<usize> {
    positions.iter().copied().filter(|&at| test(&columns[at])).collect()
}

struct Candidates<'a> {
    columns: &'a [Column],
    /// The top-level columns that have no other use.
    free: Vec<usize>,
    numbers: Vec<usize>,
    family: Option<Vec<usize>>,
    /// Lists other than of tokens: at the top level, and within objects.
    lists: Vec<usize>,
    nested: Vec<usize>,
}

impl Candidates<'_> {
    fn choose(&self) -> Result<Vec<usize>> {
        let named = those(self.columns, &self.lists, Column::mentions_vector);
        if !named.is_empty() && self.lists.len() <= MOST_LISTS {
            return self.only(&named);
        }
        let named_within = those(self.columns, &self.nested, Column::mentions_vector);
        // A whole column that holds its vectors wrapped or as text is offered once more, as a list.
        let is_whole = |at: usize| {
            self.free.iter().any(|&own| self.columns[own].name == self.columns[at].name)
        };
        if let [only] = named_within[..]
            && is_whole(only)
            && those(self.columns, &self.lists, Column::has_plain_vector_name).is_empty()
        {
            return Ok(vec![only]);
        }
        // A column that is meant to be the vector is never passed over because it is faulty.
        let is_meant = |column: &Column| column.sounds_like_vector() && !column.is_number();
        let meant = those(self.columns, &self.free, is_meant);
        if let Some(&meant) = meant.first().filter(|_| named_within.is_empty()) {
            return Ok(vec![meant]);
        }
        let wide_family = self.family.iter().filter(|family| family.len() >= RIVAL_DIMENSIONS);
        let wide_family: Vec<usize> = wide_family.flatten().copied().collect();
        match (&self.lists[..], &self.family) {
            (&[only], _) if self.columns[only].has_plain_vector_name() => Ok(vec![only]),
            ([_, ..], _) => self.only(&[&self.lists[..], &self.nested, &wide_family].concat()),
            _ if !named_within.is_empty() => self.only(&[named_within, wide_family].concat()),
            (_, Some(family)) => Ok(family.clone()),
            _ if self.nested.is_empty() => self.without_lists(),
            _ if self.numbers.len() > 1 => self.only(&[&self.nested[..], &self.numbers].concat()),
            _ => self.only(&self.nested),
        }
    }

    fn only(&self, rivals: &[usize]) -> Result<Vec<usize>> {
        if rivals.len() == 1 {
            return Ok(rivals.to_vec());
        }
        undecided(format!(
            "the columns {} could each hold the vectors",
            listed(self.columns, rivals)
        ))
    }

    fn without_lists(&self) -> Result<Vec<usize>> {
        let Self { columns, free, numbers, .. } = self;
        let tokens = those(columns, free, Column::is_list);
        if !tokens.is_empty() {
            let names = listed(columns, &tokens);
            return undecided(format!(
                "by its name, {names} holds token ids or the like, not vectors"
            ));
        }
        if numbers.is_empty() || (numbers.len() == 1 && free.len() > 1) {
            let names = all_listed(columns);
            return undecided(format!("none of its columns {names} holds vectors"));
        }
        match those(columns, numbers, Column::sounds_like_label).first() {
            None => Ok(numbers.clone()),
            Some(&label) => Err(Error::invalid(format!(
                "the column {:?} may not be a dimension; name it with --id-column, or name the \
                 dimensions with --vector-column as first..last to import it as a payload field",
                columns[label].name
            ))),
        }
    }
}

fn undecided(cause: String) -> Result<Vec<usize>> {
    Err(Error::invalid(format!("{cause}; choose with --vector-column")))
}

/// Columns such as `x0`, `x1`, `x2` in the order of their numbers, if they are most of the
/// `numeric` ones. A member that holds no numbers stays in, to be refused when it is read.
fn numbered_family(columns: &[Column], free: &[usize], numeric: usize) -> Option<Vec<usize>> {
    let mut families = BTreeMap::<&str, Vec<(u64, usize)>>::new();
    for &at in free {
        if let Some((stem, number)) = columns[at].numbering() {
            families.entry(stem).or_default().push((number, at));
        }
    }
    let mut family = families.into_values().find(|family| {
        family.len() > 1
            && 2 * family.iter().filter(|(_, at)| columns[*at].is_number()).count() > numeric
    })?;
    family.sort_unstable();
    Some(family.into_iter().map(|(_, at)| at).collect())
}
