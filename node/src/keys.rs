//! The keys that a server takes: those of its flags, and those in its folder of keys.

use std::path::Path;

use dblsh_common::{Error, Key, Result};
use dblsh_coordinator::Grant;

use crate::Security;

#[derive(Clone, Default)]
pub(crate) struct Keys {
    pub(crate) clients: Vec<(Key, Rights)>,
    pub(crate) cluster: Vec<Key>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Rights {
    pub(crate) may_write: bool,
    /// The collections that it is limited to, if it is.
    pub(crate) grant: Option<Grant>,
}

const WRITING: Rights = Rights { may_write: true, grant: None };
const READING: Rights = Rights { may_write: false, grant: None };

impl Keys {
    pub(crate) fn read(security: &Security) -> Result<Self> {
        let mut keys = Self::default();
        let flags = [
            (&security.api_key, Some(WRITING)),
            (&security.read_key, Some(READING)),
            (&security.cluster_key, None),
        ];
        for (key, rights) in flags {
            let same = |_| Error::invalid("--api-key, --read-key and --cluster-key have to differ");
            key.clone().map_or(Ok(()), |key| keys.add(key, rights)).map_err(same)?;
        }
        if let Some(folder) = &security.keys_dir {
            keys.add_folder(folder)?;
        }
        Ok(keys)
    }

    /// Each key with its rights, which a cluster key lacks.
    pub(crate) fn each(&self) -> impl Iterator<Item = (&str, Option<&Rights>)> {
        let clients = self.clients.iter().map(|(key, rights)| (key.reveal(), Some(rights)));
        clients.chain(self.cluster.iter().map(|key| (key.reveal(), None)))
    }

    fn add(&mut self, key: Key, rights: Option<Rights>) -> Result<()> {
        let known = self.each().find(|(known, _)| *known == key.reveal());
        match (known.map(|(_, known)| known == rights.as_ref()), rights) {
            (Some(true), _) => {}
            (Some(false), _) => return Err(Error::invalid("this key has other rights already")),
            (None, Some(rights)) => self.clients.push((key, rights)),
            (None, None) => self.cluster.push(key),
        }
        Ok(())
    }

    fn add_folder(&mut self, folder: &Path) -> Result<()> {
        let names = std::fs::read_dir(folder).and_then(|entries| {
            entries.map(|entry| Ok(entry?.file_name())).collect::<std::io::Result<Vec<_>>>()
        });
        let mut names = names.map_err(|cause| Error::io(folder, cause))?;
        names.sort();
        for name in names {
            let (path, name) = (folder.join(&name), name.to_string_lossy());
            // Hidden names, such as those with which Kubernetes swaps a Secret, have an empty kind.
            let rights = match name.split('.').next().unwrap_or_default() {
                "api-key" => Some(Some(WRITING)),
                "read-key" => Some(Some(READING)),
                "cluster-key" => Some(None),
                "collection-keys" => None,
                _ => continue,
            };
            let text = std::fs::read_to_string(&path).map_err(|cause| Error::io(&path, cause))?;
            let text = text.trim_start_matches('\u{feff}');
            let added = match rights {
                Some(rights) => text.parse().and_then(|key| self.add(key, rights)),
                None => self.add_limited(text),
            };
            added.map_err(|error| error.context(path.display()))?;
        }
        Ok(())
    }

    fn add_limited(&mut self, text: &str) -> Result<()> {
        let lines = text.lines().flat_map(|line| line.split('\r')).map(str::trim).zip(1..);
        for (line, number) in lines.filter(|(line, _)| !line.is_empty() && !line.starts_with('#')) {
            let added = limited(line).and_then(|(key, rights)| self.add(key, Some(rights)));
            added.map_err(|error| error.context(format_args!("line {number}")))?;
        }
        Ok(())
    }
}

/// Errors never quote the line.
fn limited(line: &str) -> Result<(Key, Rights)> {
    let malformed = || Error::invalid("a line is a key, `read` or `write`, and the collections");
    let (key, rest) = line.split_once(char::is_whitespace).ok_or_else(malformed)?;
    let (may_write, collections) = match rest.trim_start().split_once(char::is_whitespace) {
        Some(("read", collections)) => (false, collections),
        Some(("write", collections)) => (true, collections),
        _ => return Err(malformed()),
    };
    Ok((key.parse()?, Rights { may_write, grant: Some(collections.parse()?) }))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(files: &[(&str, &str)]) -> Result<Keys> {
        let folder = tempfile::tempdir().unwrap();
        files
            .iter()
            .for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
        Keys::read(&Security { keys_dir: Some(folder.path().to_owned()), ..Security::default() })
    }

    #[test]
    fn files_are_read_as_any_editor_writes_them() {
        let limited = "\u{feff}# shops\r\n\r\n k1\twrite  shop, tenant-*\rk2 read shop";
        let files = [
            ("api-key", "a\n"),
            ("api-key.old", "\u{feff}b\r\n"),
            ("cluster-key", "c"),
            ("collection-keys", limited),
            ("..data", "no key"),
        ];
        let rights = |may_write, text: &str| Rights { may_write, grant: text.parse().ok() };
        let (first, second) = (rights(true, "shop,tenant-*"), rights(false, "shop"));
        let expected = [
            ("a", Some(&WRITING)),
            ("b", Some(&WRITING)),
            ("k1", Some(&first)),
            ("k2", Some(&second)),
            ("c", None),
        ];
        assert_eq!(Vec::from_iter(read(&files).unwrap().each()), expected);
    }

    #[test]
    fn a_mistake_is_named_by_its_place_and_never_shows_a_key() {
        for line in [
            "secret",
            "secret admin shop",
            "secret read",
            "secret read a b",
            "k read secret!",
            "secret read x",
        ] {
            let text = format!("\n{line}\n");
            let error = read(&[("api-key", "secret"), ("collection-keys", &text)]).err().unwrap();
            assert!(error.message().contains("collection-keys: line 2: "), "{error}");
            assert!(!error.message().contains("secret"), "{error}");
        }
        assert!(
            read(&[("cluster-key", "")]).err().unwrap().message().contains("cluster-key: a key is")
        );
    }
}
