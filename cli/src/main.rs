//! `dblsh`: the one binary.

fn main() -> std::process::ExitCode {
    dblsh::run(std::env::args_os()).into()
}
