//! A file under the ending of another format is told for what it is.

use crate::samples::*;
use crate::tables::*;

#[test]
fn the_error_names_the_format_that_fits() {
    let values = matrix();
    let (fvecs, fbin) = (vecs(4, 16, values.as_bytes()), bin(6, 4, values.as_bytes()));
    for (name, bytes, words) in [
        ("a.fbin", fvecs.clone(), "--format fvecs"),
        ("a.fbin.gz", gzip(&fvecs), "--format fvecs"),
        ("a.bvecs", fvecs.clone(), "--format fvecs"),
        ("a.npy", fvecs, "--format fvecs"),
        ("a.fvecs", fbin.clone(), "--format fbin"),
        ("a.fvecs.gz", gzip(&fbin), "--format fbin"),
        ("a.bin", fbin.clone(), "--format fbin"),
        ("a.dat", fbin, "--format fbin"),
        ("a.u8bin", vecs(5, 5, &[9; 15]), "--format bvecs"),
        ("a.bvecs", bin(3, 5, &[9; 15]), "--format u8bin or --format i8bin"),
        ("a.vec", saved("arrays/names/gensim.bin"), "binary word2vec, which --format bin"),
        ("a.bin", saved("arrays/counting/f4.safetensors"), "--format safetensors"),
        ("a.bin", b"\xba\x16\x4f\x2f\x0c\0\0\0".to_vec(), "a fastText model"),
    ] {
        refused(name, bytes, "", words);
    }
}

#[test]
fn values_of_the_other_type_get_a_note() {
    let (integers, floats) =
        (pack(&[3, 1, 4, 1], i32::to_le_bytes), pack(&[3.0; 4], f32::to_le_bytes));
    for (name, bytes, note) in [
        ("a.fvecs", vecs(4, 16, &integers), "look like integers"),
        ("a.fbin", bin(1, 4, &integers), "look like integers"),
        ("a.ivecs", vecs(4, 16, &floats), "look like floats"),
        ("a.ivecs", vecs(4, 16, &integers), ""),
        ("a.fvecs", vecs(2, 8, &[0; 32]), ""),
        ("a.fbin", bin(1, 4, &floats), ""),
    ] {
        let notes = read(&Sample::new(name, &bytes).path, &flags("")).unwrap().notes;
        assert!(notes.contains(note) && notes.is_empty() == note.is_empty(), "{name}: {notes}");
    }
}
