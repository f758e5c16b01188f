//! A scratch folder in which the binary runs.

use std::path::PathBuf;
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

pub(crate) struct Workspace(tempfile::TempDir);

impl Workspace {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn save(&self, name: &str, vectors: &Vectors) {
        dblsh_formats::write_vectors(&self.path(name), vectors).unwrap();
    }

    pub(crate) fn save_floats(&self, name: &str, dim: usize, values: &[f32]) {
        self.save(name, &Vectors::from_f32(dim, values).unwrap());
    }

    pub(crate) fn files(&self) -> usize {
        std::fs::read_dir(self.0.path()).unwrap().count()
    }

    pub(crate) fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_dblsh"));
        command.args(line.split_whitespace()).current_dir(self.0.path());
        command
    }

    /// Runs a command that has to succeed, and returns its standard output.
    #[track_caller]
    pub(crate) fn run(&self, line: &str) -> String {
        let Output { status, stdout, stderr } = self.command(line).output().unwrap();
        assert!(status.success(), "dblsh {line}: {}", String::from_utf8_lossy(&stderr));
        String::from_utf8(stdout).unwrap()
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
