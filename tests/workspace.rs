//! A scratch folder in which the binary runs.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use dblsh_common::Vectors;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

pub(crate) fn cloud(seed: u64, rows: usize, dim: usize) -> Vectors {
    let values: Vec<f32> =
        StandardNormal.sample_iter(ChaCha8Rng::seed_from_u64(seed)).take(rows * dim).collect();
    Vectors::from_f32(dim, &values).unwrap()
}

/// Rows around the same 60 centres, whatever the seed.
pub(crate) fn clustered(seed: u64, rows: usize, dim: usize) -> Vectors {
    let (centres, noise) = (cloud(u64::MAX, 60, dim).to_f32(), cloud(seed, rows, dim).to_f32());
    let values: Vec<f32> = noise
        .iter()
        .zip(centres.iter().cycle())
        .map(|(noise, centre)| noise + 2.0 * centre)
        .collect();
    Vectors::from_f32(dim, &values).unwrap()
}

/// The files at any depth whose names end with `ending`, sorted.
pub(crate) fn files_under(folder: &Path, ending: &str) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for path in std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
    {
        if path.is_dir() {
            files.extend(files_under(&path, ending));
        } else if path.to_string_lossy().ends_with(ending) {
            files.push(path);
        }
    }
    files.sort();
    files
}

pub(crate) struct Workspace {
    folder: tempfile::TempDir,
    /// The environment of its commands, which get no other.
    pub(crate) variables: Vec<(&'static str, String)>,
}

impl Workspace {
    pub(crate) fn new() -> Self {
        Self { folder: tempfile::tempdir().unwrap(), variables: Vec::new() }
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn save(&self, name: &str, vectors: &Vectors) {
        dblsh_formats::write_vectors(&self.path(name), vectors).unwrap();
    }

    pub(crate) fn save_floats(&self, name: &str, dim: usize, values: &[f32]) {
        self.save(name, &Vectors::from_f32(dim, values).unwrap());
    }

    pub(crate) fn files(&self) -> usize {
        std::fs::read_dir(self.folder.path()).unwrap().count()
    }

    pub(crate) fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_dblsh"));
        command.args(line.split_whitespace()).current_dir(self.folder.path());
        command.env_clear().env("XDG_STATE_HOME", self.path("state")).envs(self.variables.clone());
        command
    }

    /// Runs a command that has to succeed, and returns its standard output.
    #[track_caller]
    pub(crate) fn run(&self, line: &str) -> String {
        let Output { status, stdout, stderr } = self.command(line).output().unwrap();
        assert!(status.success(), "dblsh {line}: {}", String::from_utf8_lossy(&stderr));
        String::from_utf8(stdout).unwrap()
    }

    /// The same for its standard error.
    #[track_caller]
    pub(crate) fn says(&self, line: &str) -> String {
        let Output { status, stderr, .. } = self.command(line).output().unwrap();
        let said = String::from_utf8(stderr).unwrap();
        assert!(status.success(), "dblsh {line}: {said}");
        said
    }

    #[track_caller]
    pub(crate) fn json(&self, line: &str) -> serde_json::Value {
        serde_json::from_str(&self.run(&format!("{line} --json"))).unwrap()
    }

    /// Runs a command that has to exit with `code`, say `words`, and leave no output behind.
    #[track_caller]
    pub(crate) fn refused(&self, line: &str, code: i32, words: &[&str]) {
        let files = self.files();
        let Output { status, stdout, stderr } = self.command(line).output().unwrap();
        let message = String::from_utf8_lossy(&stderr);
        assert_eq!(status.code(), Some(code), "dblsh {line}: {message}");
        assert!(words.iter().all(|words| message.contains(words)), "dblsh {line}: {message}");
        assert_eq!((stdout.len(), self.files()), (0, files), "dblsh {line} left output");
    }
}
