//! The conditions of single queries, to and from their message.

use dblsh_common::{Cursor, Error, Filter, Id, PerQuery, PointId, Result};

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
        let are_text = own.after.iter().flatten().any(|it| matches!(it.id, Id::Text(_)));
        for cursor in &own.after {
            message
                .after_distances
                .push(cursor.as_ref().map_or(f64::NEG_INFINITY, |it| it.distance));
            match cursor.as_ref().map(|it| &it.id) {
                Some(Id::Text(id)) => message.after_text_ids.push(id.clone()),
                Some(Id::Number(id)) if are_text => message.after_text_ids.push(id.to_string()),
                Some(Id::Number(id)) => message.after_ids.push(id.0),
                None if are_text => message.after_text_ids.push(String::new()),
                None => message.after_ids.push(0),
            }
        }
        (!own.is_empty()).then_some(message)
    }

    /// The conditions in a field; none if it is unset.
    pub fn read(field: Option<Self>) -> Result<PerQuery> {
        let message = field.unwrap_or_default();
        let after = message.cursors()?;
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
        let mut own = PerQuery::new(filters, counts.into_iter().map(list).collect());
        own.after = after;
        Ok(own)
    }

    fn cursors(&self) -> Result<Vec<Option<Cursor>>> {
        let (numbers, texts) = (&self.after_ids, &self.after_text_ids);
        if (numbers.len().min(texts.len()), numbers.len().max(texts.len()))
            != (0, self.after_distances.len())
        {
            return Err(Error::invalid(
                "after_distances needs as many after_ids, or after_text_ids",
            ));
        }
        let numbers = numbers.iter().map(|&id| Id::Number(PointId(id)));
        let ids = numbers.chain(texts.iter().cloned().map(Id::Text));
        let cursor =
            |(id, &distance)| (distance != f64::NEG_INFINITY).then_some(Cursor { id, distance });
        Ok(ids.zip(&self.after_distances).map(cursor).collect())
    }
}
