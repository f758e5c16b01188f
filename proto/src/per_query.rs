//! The conditions of single queries, to and from their message.

use dblsh_common::{Error, Filter, PerQuery, Result};

use crate::{read_filter, read_ids, v1, write_filter, write_ids};

impl v1::PerQuery {
    /// The message, unless there are no conditions.
    pub fn write(own: &PerQuery) -> Option<Self> {
        let mut message = Self { filter_numbers: vec![0; own.filters.len()], ..Self::default() };
        for ((filter, rows), number) in own.by_filter().into_iter().zip(0..) {
            message.filters.push(write_filter(filter));
            rows.into_iter().for_each(|row| message.filter_numbers[row] = number);
        }
        for list in &own.exclude {
            let (ids, text_ids) = write_ids(list);
            message.exclude_counts.push(list.len() as u32);
            message.exclude_ids.extend(ids);
            message.exclude_text_ids.extend(text_ids);
        }
        (!own.is_empty()).then_some(message)
    }

    /// The conditions in a field; none if it is unset.
    pub fn read(field: Option<Self>) -> Result<PerQuery> {
        let message = field.unwrap_or_default();
        let parsed: Vec<Result<Option<Filter>>> =
            message.filters.iter().map(|it| read_filter(it)).collect();
        let filter = |(row, &number): (usize, &u32)| {
            let unknown = || Err(Error::invalid(format!("there is no filter number {number}")));
            let filter = parsed.get(number as usize).cloned().unwrap_or_else(unknown);
            filter.map_err(|error| error.context(format_args!("row {row}")))
        };
        let filters =
            message.filter_numbers.iter().enumerate().map(filter).collect::<Result<_>>()?;
        if message.filter_numbers.is_empty() && !parsed.is_empty() {
            return Err(Error::invalid("filters needs filter_numbers, one for each query"));
        }
        let ids = read_ids(message.exclude_ids, message.exclude_text_ids);
        let (ids, counts) =
            (ids.map_err(|error| error.context("exclude"))?, message.exclude_counts);
        if counts.iter().map(|&count| count as usize).sum::<usize>() != ids.len() {
            return Err(Error::invalid("exclude_counts does not add up to the excluded ids"));
        }
        let mut end = 0;
        let list = |count: u32| {
            end += count as usize;
            ids.select(end - count as usize..end)
        };
        Ok(PerQuery::new(filters, counts.into_iter().map(list).collect()))
    }
}
