//! Globs, such as `shards/*/part-?.npy` and `shards/**/*.parquet`.

use std::path::{Path, PathBuf};

use dblsh_common::{Error, Result};
use glob::{MatchOptions, Pattern};

const WILDCARDS: [char; 3] = ['*', '?', '['];
const OPTIONS: MatchOptions = MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: false,
};

/// What follows the last folder that a path names exactly.
pub(super) struct Glob {
    whole: Pattern,
    steps: Vec<Pattern>,
}

impl Glob {
    /// The folder to search and the glob for what lies in it, if `path` has a wildcard.
    pub(super) fn split(path: &Path) -> Result<Option<(PathBuf, Self)>> {
        let Some((text, wildcard)) = path.to_str().and_then(|it| Some((it, it.find(WILDCARDS)?)))
        else {
            return Ok(None);
        };
        let (folder, rest) = text.split_at(text[..wildcard].rfind('/').map_or(0, |at| at + 1));
        let compile = |text: &str| {
            Pattern::new(text).map_err(|cause| {
                Error::invalid(format!("it does not exist, and is no valid glob: {}", cause.msg))
            })
        };
        let steps: Vec<_> = rest.split('/').filter(|step| !step.is_empty()).collect();
        let whole = compile(&steps.join("/"))?;
        let steps = steps.into_iter().map(compile).collect::<Result<_>>()?;
        Ok(Some((if folder.is_empty() { "." } else { folder }.into(), Self { whole, steps })))
    }

    /// What every match starts with.
    pub(super) fn start(&self) -> &str {
        self.whole.as_str().split(WILDCARDS).next().unwrap_or_default()
    }

    /// Whether this path within the folder matches, or lies in a folder that does.
    pub(super) fn takes(&self, path: &Path) -> bool {
        let mut paths = path.ancestors().filter(|path| !path.as_os_str().is_empty());
        paths.any(|path| self.whole.matches_with(&path.to_string_lossy(), OPTIONS))
    }

    /// Whether anything in this folder can be taken.
    pub(super) fn may_reach(&self, folder: &Path) -> bool {
        let mut fixed = self.steps.iter().take_while(|step| step.as_str() != "**").zip(folder);
        fixed.all(|(step, name)| step.matches_with(&name.to_string_lossy(), OPTIONS))
    }
}
