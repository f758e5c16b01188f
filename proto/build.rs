//! Compiles the protos with `protox`, so that no `protoc` is needed.

use std::path::PathBuf;

use prost::Message;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=dblsh");
    let public = protox::compile(["dblsh/v1/dblsh.proto"], ["."])?;
    std::fs::write(
        PathBuf::from(std::env::var("OUT_DIR")?).join("dblsh.v1.bin"),
        public.encode_to_vec(),
    )?;
    let all = protox::compile(["dblsh/v1/dblsh.proto", "dblsh/cluster/v1/cluster.proto"], ["."])?;
    tonic_prost_build::configure().build_transport(false).bytes(".").compile_fds(all)?;
    Ok(())
}
