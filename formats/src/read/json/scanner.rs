//! Follows JSON's brackets and strings byte by byte, without parsing it.

pub(super) struct Scanner {
    depth: usize,
    in_string: bool,
    escaped: bool,
    /// Whether Python's `NaN` or `Infinity` may have passed, which JSON lacks.
    pub(super) saw_nan: bool,
}

impl Scanner {
    /// Starts within so many brackets.
    pub(super) fn within(depth: usize) -> Self {
        Self { depth, in_string: false, escaped: false, saw_nan: false }
    }

    /// Takes the next byte, and says whether it ends the outermost array, object or string.
    pub(super) fn ends_with(&mut self, byte: u8) -> bool {
        match byte {
            _ if self.escaped => self.escaped = false,
            b'\\' if self.in_string => self.escaped = true,
            b'"' => self.in_string = !self.in_string,
            _ if self.in_string => {}
            b'[' | b'{' => self.depth += 1,
            b']' | b'}' => self.depth -= 1,
            b'N' | b'I' => self.saw_nan = true,
            _ => {}
        }
        self.depth == 0 && !self.in_string
    }
}

/// One whole value with `null` for each `NaN` and `Infinity` outside its strings.
pub(super) fn with_nulls(mut json: &[u8]) -> Vec<u8> {
    let (mut scanner, mut plain) = (Scanner::within(0), Vec::with_capacity(json.len()));
    while let Some((&byte, rest)) = json.split_first() {
        let mut words = [&b"NaN"[..], b"Infinity", b"-Infinity"].into_iter();
        if !scanner.in_string
            && let Some(rest) = words.find_map(|word| json.strip_prefix(word))
        {
            plain.extend_from_slice(b"null");
            json = rest;
            continue;
        }
        scanner.ends_with(byte);
        plain.push(byte);
        json = rest;
    }
    plain
}
