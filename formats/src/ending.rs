//! What a file's name says about its format.

use std::path::Path;

use dblsh_common::{Error, Result};

/// The end of a file's name, in lower case.
pub(crate) struct Ending {
    format: String,
    compressed: bool,
}

impl Ending {
    /// The ending of a file to read: it may be followed by `.gz` or `.zst`, or be MNIST's
    /// `idx3-ubyte`.
    pub(crate) fn of_input(path: &Path) -> Self {
        Self::of_name(&lower_case_name(path))
    }

    /// The ending that a user spelled out, with or without its first dot.
    pub(crate) fn of_flag(format: &str) -> Self {
        Self::of_name(&format!(".{}", format.to_ascii_lowercase()))
    }

    fn of_name(whole: &str) -> Self {
        let packed =
            [".gz", ".gzip", ".zst", ".zstd"].iter().find_map(|end| whole.strip_suffix(end));
        let name = packed.unwrap_or(whole);
        let format = if is_idx_name(name) { ".idx" } else { from_last_dot(name) };
        Self { format: format.to_owned(), compressed: packed.is_some() }
    }

    /// The ending of a file to write.
    pub(crate) fn of_output(path: &Path) -> Self {
        Self { format: from_last_dot(&lower_case_name(path)).to_owned(), compressed: false }
    }

    /// Whether this is `ending`, given with its dot.
    pub(crate) fn is(&self, ending: &str) -> bool {
        self.format == ending
    }

    /// The ending with its dot, and without that of a compression.
    pub(crate) fn format(&self) -> &str {
        &self.format
    }

    pub(crate) fn is_compressed(&self) -> bool {
        self.compressed
    }

    /// Looks this ending up. `purpose` completes "the endings for ..." in the error.
    pub(crate) fn choose<T: Copy>(&self, purpose: &str, known: &[(&str, T)]) -> Result<T> {
        if let Some((_, choice)) = known.iter().find(|(ending, _)| self.is(ending)) {
            return Ok(*choice);
        }
        let endings: Vec<&str> = known.iter().map(|(ending, _)| *ending).collect();
        Err(Error::invalid(format!(
            "unknown ending; the endings for {purpose} are {}",
            endings.join(", ")
        )))
    }
}

fn lower_case_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

fn from_last_dot(name: &str) -> &str {
    name.rfind('.').map_or("", |dot| &name[dot..])
}

/// Whether the name ends like `-idx3-ubyte`, `.idx2-float` or `.idx3`.
fn is_idx_name(name: &str) -> bool {
    let Some((stem, rest)) = name.rsplit_once("idx") else {
        return false;
    };
    let (axes, element) = rest.split_once(['-', '.', '_']).unwrap_or((rest, "ubyte"));
    (stem.is_empty() || stem.ends_with(['-', '.', '_']))
        && axes.parse::<u8>().is_ok()
        && ["ubyte", "byte", "sbyte", "short", "int", "float", "double"].contains(&element)
}
