//! Parses the dictionary in a `.npy` header, such as
//! `{'descr': '<f4', 'fortran_order': False, 'shape': (3, 2), }`.

use dblsh_common::{Error, Result};

use super::values::Values;

pub(super) struct Header {
    pub(super) values: Values,
    pub(super) fortran_order: bool,
    pub(super) axes: Vec<u64>,
}

impl Header {
    pub(super) fn parse(text: &str) -> Result<Self> {
        let mut text = Tokens(text);
        let (mut values, mut fortran_order, mut axes) = (None, None, None);
        text.expect("{")?;
        while !text.accept("}") {
            let key = text.string()?;
            text.expect(":")?;
            match key {
                "descr" if text.accept("[") => {
                    return Ok(Self {
                        values: Values::Records,
                        fortran_order: false,
                        axes: Vec::new(),
                    });
                }
                "descr" => values = Some(Values::parse(text.string()?)),
                "fortran_order" => fortran_order = Some(text.boolean()?),
                "shape" => axes = Some(text.tuple()?),
                _ => return Err(damaged("descr, fortran_order or shape")),
            }
            text.separator("}")?;
        }
        if !text.0.trim().is_empty() {
            return Err(damaged("nothing after the dictionary"));
        }
        Ok(Self {
            values: values.ok_or_else(|| damaged("descr"))?,
            fortran_order: fortran_order.ok_or_else(|| damaged("fortran_order"))?,
            axes: axes.ok_or_else(|| damaged("shape"))?,
        })
    }
}

fn damaged(expected: &str) -> Error {
    Error::invalid(format!("the header is damaged: expected {expected}"))
}

/// The text not yet parsed.
struct Tokens<'a>(&'a str);

impl<'a> Tokens<'a> {
    fn accept(&mut self, token: &str) -> bool {
        let rest = self.0.trim_start().strip_prefix(token);
        self.0 = rest.unwrap_or(self.0);
        rest.is_some()
    }

    fn expect(&mut self, token: &str) -> Result<()> {
        if self.accept(token) { Ok(()) } else { Err(damaged(&format!("`{token}`"))) }
    }

    /// The comma after an item, which is optional before the `closing` bracket.
    fn separator(&mut self, closing: &str) -> Result<()> {
        if self.0.trim_start().starts_with(closing) { Ok(()) } else { self.expect(",") }
    }

    fn string(&mut self) -> Result<&'a str> {
        let quote = ["'", "\""].into_iter().find(|quote| self.accept(quote));
        let parts = quote.and_then(|quote| self.0.split_once(quote));
        let (string, rest) = parts.ok_or_else(|| damaged("a string"))?;
        self.0 = rest;
        Ok(string)
    }

    fn boolean(&mut self) -> Result<bool> {
        if self.accept("True") { Ok(true) } else { self.expect("False").map(|()| false) }
    }

    fn tuple(&mut self) -> Result<Vec<u64>> {
        let mut numbers = Vec::new();
        self.expect("(")?;
        while !self.accept(")") {
            let text = self.0.trim_start();
            self.0 = text.trim_start_matches(|symbol: char| symbol.is_ascii_digit());
            let digits = &text[..text.len() - self.0.len()];
            numbers.push(digits.parse().map_err(|_| damaged("the length of an axis"))?);
            // Python 2 wrote `3L`.
            self.accept("L");
            self.separator(")")?;
        }
        Ok(numbers)
    }
}
