//! Rows without a vector are left out on request, and the others keep their numbers.

use dblsh_formats::{Batch, IdChoice, VectorReader};

use crate::folders::folder;
use crate::id_kinds::choosing;
use crate::samples::*;

/// A row for each sign: `-` has a null, `e` an empty list, and any other a vector.
fn rows(signs: &str) -> String {
    let row = |sign| match sign {
        '-' => "{\"id\":\"null\",\"vector\":null,\"tag\":0}\n".to_owned(),
        'e' => "{\"id\":\"empty\",\"vector\":[],\"tag\":0}\n".to_owned(),
        _ => format!("{{\"id\":\"{sign}\",\"vector\":[1,2],\"tag\":\"{sign}\"}}\n"),
    };
    signs.chars().map(row).collect()
}

/// Each batch, and the places of all skipped rows.
fn skipping(sample: &Sample, max_rows: usize) -> (Vec<Batch>, Vec<String>) {
    let mut options = choosing(IdChoice::Auto, "--payloads --vector-column vector");
    options.skip_bad_rows = true;
    let mut reader = VectorReader::open_with(&sample.path, &options).unwrap();
    let (mut batches, mut places) = (Vec::<Batch>::new(), Vec::new());
    while let Some(batch) = reader.next_batch(max_rows).unwrap() {
        assert_eq!(batch.first_row, batches.last().map_or(0, Batch::end_row));
        assert!((1..=max_rows).contains(&(batch.vectors.len() + batch.skipped.len())));
        assert_eq!(Some(batch.vectors.dim()), reader.dim());
        places.extend(batch.skipped.iter().map(|skip| reader.locate(skip.row)));
        batches.push(batch);
    }
    (batches, places)
}

#[test]
fn kept_rows_keep_their_numbers_ids_and_payloads() {
    let parts = [("1.jsonl", "---x-ey"), ("2.jsonl", "--"), ("3.jsonl", "ez-")];
    let sample = folder(&parts.map(|(name, signs)| (name, rows(signs))));
    for max_rows in [1, 2, 100] {
        let (batches, places) = skipping(&sample, max_rows);
        let mut kept = Vec::new();
        for batch in &batches {
            let ids = batch.text_ids.as_ref().unwrap();
            for (index, row) in batch.row_numbers().enumerate() {
                let id = ids.get(index);
                assert_eq!(batch.payloads.get(index), Some(&*format!("{{\"tag\":\"{id}\"}}")));
                kept.push((row, id));
            }
        }
        assert_eq!(kept, [(3, "x"), (6, "y"), (10, "z")]);
        assert_eq!(places.len(), 9);
        assert!(places[2].ends_with("1.jsonl: row 2 (line 3)"), "{places:?}");
        assert!(places[8].ends_with("3.jsonl: row 2 (line 3)"), "{places:?}");
    }
}

#[test]
fn a_null_is_an_error_unless_rows_are_skipped() {
    let sample = Sample::new("a.jsonl", rows("1-").as_bytes());
    let read = crate::tables::read(&sample.path, &choosing(IdChoice::Number, ""));
    sample.assert_refused(read, "row 1 (line 2): ");
}
