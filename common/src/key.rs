//! A secret that is shown to a server, and to nothing else.

use std::fmt;
use std::str::FromStr;

use crate::{Error, Result};

/// A key, for clients or for nodes. It prints as dots, so that it cannot end up in a log.
#[derive(Clone)]
pub struct Key(String);

impl Key {
    /// The value of the `authorization` header that shows this key.
    pub fn header(&self) -> String {
        format!("Bearer {}", self.0)
    }

    /// The secret itself.
    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl FromStr for Key {
    type Err = Error;

    /// White space around the key is dropped: a file that holds one mostly ends with a newline.
    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        if !(1..=1024).contains(&text.len()) || !text.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(Error::invalid(
                "a key is 1 to 1,024 visible ASCII characters, without spaces",
            ));
        }
        Ok(Self(text.to_owned()))
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Key(...)")
    }
}
