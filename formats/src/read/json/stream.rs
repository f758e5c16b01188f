//! The rows of a JSON file, with the first of them read ahead.

use std::collections::VecDeque;

use dblsh_common::Result;

use super::items::{Item, Items};
use super::object::Object;
use super::reply::Reply;
use super::reply_form::{ReplyForm, request_key};
use crate::read::options::ReadOptions;
use crate::read::text::{MAX_ROW_BYTES, too_long};

/// The rows whose fields make up the columns.
const SAMPLE_ROWS: usize = 32;

/// A row, or the end or a fault, with its line.
pub(super) type Fetched = (u64, Result<Option<Item>>);

pub(super) struct Stream {
    items: Items,
    /// Items that were read ahead, before it was known whether they are replies.
    unopened: VecDeque<Fetched>,
    form: Option<ReplyForm>,
    /// The reply being read, with its line and an item that lacks its text.
    reply: Option<(u64, Item, Reply)>,
    pub(super) sample: VecDeque<Fetched>,
}

impl Stream {
    /// Changes the options to name the fields as the rows have them.
    pub(super) fn open(mut items: Items, options: &mut ReadOptions) -> Self {
        let unopened = read_ahead(|| {
            let item = items.next();
            (items.item_line, item)
        });
        let objects: Vec<_> =
            texts(&unopened).filter_map(|text| Object::parse(text).ok()).collect();
        let form = ReplyForm::of(&objects, options);
        let key = objects.first().and_then(request_key);
        if let Some(form) = &form {
            let flags = [&mut options.id_column, &mut options.vector_column];
            flags.into_iter().flatten().for_each(|flag| *flag = form.within_row(flag));
        }
        options.id_column = options.id_column.take().or(key.map(str::to_owned));
        items.expects_replies = form.is_some();
        let mut stream = Self { items, unopened, form, reply: None, sample: VecDeque::new() };
        stream.sample = read_ahead(|| stream.fetch());
        stream
    }

    pub(super) fn next(&mut self) -> Fetched {
        self.sample.pop_front().unwrap_or_else(|| self.fetch())
    }

    /// The texts of the rows that were read ahead.
    pub(super) fn sampled(&self) -> impl Iterator<Item = &str> {
        texts(&self.sample)
    }

    /// Whether the file ends within the rows that were read ahead.
    pub(super) fn is_all_sampled(&self) -> bool {
        self.sample.back().is_some_and(|(_, item)| matches!(item, Ok(None)))
    }

    fn fetch(&mut self) -> Fetched {
        loop {
            if let Some((line, whole, reply)) = &mut self.reply
                && let Some(row) = reply.next_row().transpose()
            {
                return (*line, row.map(|text| Some(Item { text, ..*whole })));
            }
            self.reply = None;
            let (line, item) = self.unopened.pop_front().unwrap_or_else(|| {
                let item = self.items.next();
                (self.items.item_line, item)
            });
            match (item, &self.form) {
                (Ok(Some(mut item)), Some(form)) => {
                    match Reply::open(std::mem::take(&mut item.text), form) {
                        Ok(reply) => self.reply = Some((line, item, reply)),
                        Err(error) => return (line, Err(error)),
                    }
                }
                (Ok(Some(item)), None) if item.text.len() > MAX_ROW_BYTES => {
                    return (line, Err(too_long()));
                }
                (item, _) => return (line, item),
            }
        }
    }
}

fn texts(fetched: &VecDeque<Fetched>) -> impl Iterator<Item = &str> {
    fetched.iter().filter_map(|(_, item)| Some(&*item.as_ref().ok()?.as_ref()?.text))
}

/// Stops after the end or a fault.
fn read_ahead(mut fetch: impl FnMut() -> Fetched) -> VecDeque<Fetched> {
    let (mut sample, mut bytes) = (VecDeque::new(), 0);
    while sample.len() < SAMPLE_ROWS && bytes < MAX_ROW_BYTES / 8 {
        let (line, item) = fetch();
        let text = item.as_ref().ok().and_then(Option::as_ref).map(|item| &item.text);
        bytes += text.map_or(MAX_ROW_BYTES, String::len);
        sample.push_back((line, item));
    }
    sample
}
