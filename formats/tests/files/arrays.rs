//! The types and layouts of arrays that `fixtures/write_arrays.py` saved.

use dblsh_common::{Dtype, Vectors};

use crate::samples::*;
use crate::tables::*;

#[test]
fn bfloat16_is_read_exactly() {
    let values = [1.5, -2.0, 2f32.powi(100), 2f32.powi(-100), 0.0, 255.0, -0.0078125, 3.0];
    for path in saved_in("arrays/bfloat16") {
        let vectors = read(&path, &flags("")).unwrap().vectors;
        assert_eq!(vectors, Vectors::from_f32(4, &values).unwrap(), "{path:?}");
    }
}

#[test]
fn a_number_is_never_taken_for_another_of_its_width() {
    for (name, words) in [
        ("reloaded.npy", "may have been bfloat16"),
        ("e5m2.npy", "float8"),
        ("e4m3.npz", "float8"),
        ("e4m3.safetensors", "F8_E4M3"),
        ("opaque.h5", "bfloat16"),
        ("e6m9.h5", "6 bits of exponent and 9 of mantissa"),
        ("other_bias.h5", "floats of an unusual type"),
        ("twelve_bits.h5", "integers of 12 bits"),
        ("beside_boxes.npz", "--vector-column"),
    ] {
        refused(name, saved(&format!("arrays/refused/{name}")), "", words);
    }
}

#[test]
fn every_type_of_tensor_and_every_growing_dataset_is_read() {
    for path in saved_in("arrays/counting") {
        let dtype = match path.file_stem().unwrap().to_str().unwrap() {
            "f2" => Dtype::F16,
            "i1" => Dtype::I8,
            _ => Dtype::F32,
        };
        let vectors = read(&path, &flags("")).unwrap().vectors;
        assert_eq!((vectors.dtype(), vectors.to_f32()), (dtype, counting(24)), "{path:?}");
    }
}

#[test]
fn a_tensor_is_chosen_by_name() {
    let bytes = saved("arrays/counting/f4.safetensors");
    reads_as("a.safetensors.gz", gzip(&bytes), "--vector-column input_ids", &[], &[1.0; 12]);
    refused("a.safetensors", &bytes, "--vector-column x", "only \"input_ids\", \"output\"");
}

#[test]
fn tensors_of_the_wrong_length_are_refused() {
    let bytes = saved("arrays/counting/f4.safetensors");
    for length in 1..bytes.len() {
        refused("a.safetensors", &bytes[..length], "", "cut off");
    }
    refused("a.safetensors", [&bytes[..], b"x"].concat(), "", "trailing bytes");
    let header = br#"{"a":{"dtype":"F32","shape":[9,2],"data_offsets":[0,8]}}"#;
    let lying = [&(header.len() as u64).to_le_bytes()[..], header, &[0; 8]].concat();
    refused("a.safetensors", lying, "", "row 1: cut off");
}
