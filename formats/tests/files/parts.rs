//! What a folder holds beside its rows: partitions, empty parts, outputs and the logs of tables.

use std::path::Path;

use dblsh_formats::VectorReader;

use crate::folders::folder;
use crate::samples::*;
use crate::tables::*;

const ROW: &str = "x,y\n1,2\n";

fn payloads(path: &Path) -> Vec<String> {
    read(path, &flags("--payloads")).unwrap().payloads
}

#[test]
fn partition_values_become_payload_fields() {
    for path in saved_in("arrays/hive") {
        let table = read(&path, &flags("--payloads")).unwrap();
        let mut rows: Vec<_> = table.ids.into_iter().zip(table.payloads).collect();
        rows.sort();
        let (first, second) =
            (r#"{"city":"a/b=c","year":2024}"#, r#"{"city":"café 50%","year":-1}"#);
        let expected = [first, first, second, second, r#"{"year":2024}"#, ""];
        assert_eq!(Vec::from_iter(rows.iter().map(|row| &row.1)), expected, "{path:?}");
        assert!(read(&path, &flags("")).unwrap().notes.contains("left out the partition"));
    }
}

#[test]
fn a_key_has_one_type_in_all_folders() {
    for (names, values) in [
        (["02134", "90210"], ["\"02134\"", "\"90210\""]),
        (["1.5", "2"], ["1.5", "2"]),
        (["1.9", "1.10"], ["\"1.9\"", "\"1.10\""]),
        (["False", "true"], ["false", "true"]),
        (["1", "true"], ["\"1\"", "\"true\""]),
        (["a+b%", "b%22"], ["\"a+b%\"", r#""b\"""#]),
    ] {
        let [first, second] = names.map(|name| format!("k={name}/0.csv"));
        let sample = folder(&[(&first, ROW), (&second, ROW)]);
        assert_eq!(payloads(&sample.path), values.map(|value| format!("{{\"k\":{value}}}")));
    }
}

#[test]
fn partitions_serve_any_format_and_yield_to_a_rows_own_field() {
    let sample = folder(&[("lang=en/0.fbin", bin(1, 1, &[0; 4]))]);
    assert_eq!(payloads(&sample.path), [r#"{"lang":"en"}"#]);
    let rows = "{\"vector\":[1,2],\"lang\":\"fr\"}\n{\"vector\":[1,2],\"a\":{\"lang\":1}}\n";
    let sample = folder(&[("lang=en/0.jsonl", rows)]);
    assert_eq!(payloads(&sample.path), [r#"{"lang":"fr"}"#, r#"{"a":{"lang":1},"lang":"en"}"#]);
    let notes = read(&sample.path.join("lang=en"), &flags("--payloads")).unwrap().notes;
    assert!(notes.contains("the value in \"lang=en\" is not read"), "{notes}");
}

#[test]
fn an_empty_part_agrees_with_any_other() {
    for path in saved_in("arrays/empty") {
        let ending = path.extension().unwrap().to_str().unwrap();
        let full = saved(&match ending {
            "npy" => "plain/numpy.npy".to_owned(),
            "npz" => "arrays/digits/bytes.npz".to_owned(),
            "h5" => "arrays/digits/fixed.h5".to_owned(),
            _ => format!("arrays/digits/pandas.{ending}"),
        });
        let names = ["0", "1", "2", "3", "4"].map(|number| format!("{number}.{ending}"));
        let empty = std::fs::read(&path).unwrap();
        let contents = [empty.clone(), full, empty, Vec::new(), gzip(&[])];
        let sample = folder(&Vec::from_iter(names.iter().map(String::as_str).zip(contents)));
        let table =
            read(&sample.path, &flags("")).unwrap_or_else(|error| panic!("{path:?}: {error}"));
        assert_eq!(table.vectors, matrix());
        assert!(ending == "npy" || table.ids == IDS, "{path:?}");
        assert!(table.notes.contains("left out files of no bytes"));
    }
}

#[test]
fn a_lone_file_of_no_bytes_can_be_refused() {
    let mut options = flags("");
    options.refuse_empty_file = true;
    for name in ["a.csv", "a.json", "a.parquet", "a.h5", "a.npz", "a.csv.gz"] {
        let sample = Sample::new(name, &if name.ends_with(".gz") { gzip(&[]) } else { Vec::new() });
        sample.assert_refused(read(&sample.path, &options), "the file is empty");
    }
    // These formats write no bytes for no rows.
    for name in ["a.jsonl", "a.fvecs"] {
        assert!(read(&Sample::new(name, &[]).path, &options).unwrap().vectors.is_empty());
    }
    assert!(read(&folder(&[("0.csv", "")]).path, &options).unwrap().vectors.is_empty());
}

#[test]
fn an_output_and_its_journal_are_no_parts() {
    let sample = folder(&[
        ("0.csv", ROW),
        ("out.csv", "query,rank,id,distance\n0,0,0,0\n"),
        ("out.npy.resume", "x"),
    ]);
    let mut options = flags("");
    options.exclude = vec![sample.path.join("../data/out.csv"), sample.path.join("absent.csv")];
    assert_eq!(read(&sample.path, &options).unwrap().vectors.len(), 1);
}

#[test]
fn a_table_that_keeps_deleted_rows_is_refused_from_any_of_its_folders() {
    for (table, log, data) in [
        ("a Delta", "_delta_log/0.json", "day=1/hour=2"),
        ("an Iceberg", "metadata/v2.metadata.json", "data/day=1"),
        ("an Iceberg", "metadata/00001-5f2c.gz.metadata.json", "data/0101/1100"),
        ("a Hudi", ".hoodie/hoodie.properties", "day=1"),
        ("a Hudi", "asia/india/.hoodie_partition_metadata", "asia/india"),
        ("a Paimon", "snapshot/snapshot-1", "day=1/bucket-0"),
        ("a Lance", "_versions/1.manifest", "data"),
    ] {
        let part = format!("{data}/0.parquet");
        let bytes = saved("with_ids/pandas.parquet");
        let sample = folder(&[(log, &bytes), (&part, &bytes), ("manifest/0", &bytes)]);
        for within in Path::new(data).ancestors() {
            let error = read(&sample.path.join(within), &flags("--format parquet")).unwrap_err();
            assert!(error.message().contains(&format!("{table} table keeps deleted")), "{error}");
        }
        assert!(read(&sample.path.join(part), &flags("")).unwrap().notes.contains(table));
    }
}

#[test]
fn folders_that_only_resemble_a_table_are_read() {
    let sample = folder(&[("data/0.csv", ROW), ("metadata/notes.metadata.json", "{}")]);
    assert_eq!(read(&sample.path, &flags("--format csv")).unwrap().vectors.len(), 1);
    let sample = folder(&[("export/0.csv", ROW), ("_delta_log/0.json", "{}")]);
    assert!(VectorReader::open(&sample.path.join("export")).is_ok());
}
