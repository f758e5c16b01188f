//! Text ids and query ids through `knn`, `import`, `search`, `export`, `backup` and `restore`.

use std::fs;

use dblsh_common::{Payloads, Points, TextIds, Vectors};
use dblsh_formats::{VectorWriter, as_digits};
use serde_json::{Value, json};

use crate::jobs::served;
use crate::workspace::{Workspace, cloud, clustered};

const AWKWARD: [&str; 16] = [
    "doc-17",
    "007",
    "7",
    "Ünï, \"x\"",
    "=1+1",
    "'=1+1",
    "-5",
    "a;@b",
    "\ttab",
    " padded ",
    "two\nlines",
    "cr\r\n \n\rlf",
    "<b>bold</b>",
    "#1",
    "[open",
    "Total",
];

pub(crate) fn save(workspace: &Workspace, name: &str, points: &Points) {
    let (path, vectors) = (workspace.path(name), &points.vectors);
    let (ids, has_payloads) = (points.id_kind(), !points.payloads.is_empty());
    let mut writer =
        VectorWriter::create_for(&path, vectors.dim(), vectors.dtype(), ids, has_payloads).unwrap();
    writer.write_points(points).unwrap();
    writer.finish().unwrap();
}

pub(crate) fn named(prefix: &str, vectors: Vectors) -> Points {
    let ids = (0..vectors.len()).map(|row| format!("{prefix}-{row}"));
    Points::with_ids(TextIds::new(ids).unwrap(), vectors)
}

fn awkward() -> Points {
    Points::with_ids(TextIds::new(AWKWARD).unwrap(), cloud(1, AWKWARD.len(), 4))
}

pub(crate) fn text(workspace: &Workspace, name: &str) -> String {
    fs::read_to_string(workspace.path(name)).unwrap()
}

pub(crate) fn json_lines(workspace: &Workspace, name: &str) -> Vec<Value> {
    text(workspace, name).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[tokio::test]
async fn awkward_ids_survive_backup_restore_and_every_export() {
    let (_server, workspace) = served().await;
    let payloads = Payloads::from_json((0..AWKWARD.len()).map(|row| format!(r#"{{"n":{row}}}"#)));
    save(&workspace, "rows.parquet", &awkward().with_payloads(payloads.unwrap()));
    workspace.run("import c rows.parquet --shards 3");
    workspace.run("export c c.jsonl");
    let rows = json_lines(&workspace, "c.jsonl");
    assert_eq!(rows.len(), AWKWARD.len());
    for row in rows {
        assert_eq!(row["id"], AWKWARD[row["payload"]["n"].as_u64().unwrap() as usize]);
    }
    let is_like_c = |name: &str, flags: &str| {
        workspace.run(&format!("export c c.jsonl {flags}"));
        workspace.run(&format!("export {name} again.jsonl {flags}"));
        assert_eq!(text(&workspace, "again.jsonl"), text(&workspace, "c.jsonl"), "{name}");
    };
    workspace.run("backup c saved");
    workspace.run("restore restored saved --shards 2");
    is_like_c("restored", "");
    for ending in ["parquet", "arrow", "npz", "jsonl", "csv"] {
        let flags = if ending == "npz" { "--no-payload" } else { "" };
        workspace.run(&format!("export c out.{ending} {flags}"));
        workspace.run(&format!("import {ending} out.{ending}"));
        is_like_c(ending, flags);
    }
    assert!(workspace.run("list").lines().skip(1).all(|line| line.ends_with("text")));
}

#[tokio::test]
async fn a_cluster_and_knn_name_queries_and_neighbours_alike() {
    let (_server, workspace) = served().await;
    save(&workspace, "rows.parquet", &awkward());
    workspace.run("import c rows.parquet --shards 2");
    for command in ["knn rows.parquet", "search c"] {
        let search = format!("{command} rows.parquet --query-ids");
        workspace.run(&format!("{search} -k 1 -o out.jsonl"));
        let found = json_lines(&workspace, "out.jsonl");
        assert!(
            found
                .iter()
                .map(|hit| (&hit["query"], &hit["id"]))
                .zip(AWKWARD)
                .all(|(hit, id)| hit.0 == id && hit.1 == id)
        );
        assert_eq!(found.len(), AWKWARD.len());
        for truth in ["truth.csv", "truth.jsonl", "truth.parquet"] {
            workspace.run(&format!("{search} -k 3 -o {truth}"));
            assert_eq!(workspace.json(&format!("{search} -k 3 --truth {truth}"))["recall"], 1.0);
            let without = format!("{command} rows.parquet -k 3 --truth {truth}");
            workspace.refused(&without, 1, &["add --query-ids"]);
        }
        workspace.refused(&format!("{command} rows.parquet -o out.npy"), 1, &["text", ".csv"]);
    }
    let mut piped = workspace.command("search c - --query-ids");
    let piped = piped.stdin(fs::File::open(workspace.path("rows.parquet")).unwrap()).output();
    let expected = workspace.run("knn rows.parquet rows.parquet --query-ids");
    assert_eq!(String::from_utf8(piped.unwrap().stdout).unwrap(), expected);
    let refused = workspace.command("knn rows.parquet rows.parquet -o run.trec").output().unwrap();
    assert!(String::from_utf8(refused.stderr).unwrap().contains("white space"));
    assert!(!refused.status.success() && !workspace.path("run.trec").exists());
}

#[test]
fn truth_is_matched_by_query_id_by_row_and_by_digits() {
    let (workspace, rows) = (Workspace::new(), clustered(1, 3_000, 16));
    let queries = named("q", clustered(2, 40, 16));
    workspace.save("base.npy", &rows);
    save(&workspace, "digits.parquet", &Points::with_ids(as_digits(0..3_000), rows));
    save(&workspace, "queries.csv", &queries);
    save(&workspace, "reversed.csv", &queries.select(&Vec::from_iter((0..40).rev())));
    workspace.run("knn base.npy queries.csv --strategy exact -o by_row.npy");
    workspace.run("knn base.npy queries.csv --strategy exact -o by_row.csv");
    workspace.run("knn base.npy reversed.csv --strategy exact -o by_id.csv --query-ids");
    let recall = |flags: &str| {
        let search = "knn digits.parquet queries.csv --ids text --query-ids --budget 1";
        workspace.json(&format!("{search} {flags}"))["recall"].as_f64().unwrap()
    };
    let audited = recall("--audit 40");
    assert!(0.1 < audited && audited < 1.0, "{audited}");
    for truth in ["by_row.npy", "by_row.csv", "by_id.csv"] {
        assert!((recall(&format!("--truth {truth}")) - audited).abs() < 1e-9, "{truth}");
    }
}

#[tokio::test]
async fn an_id_column_names_the_queries_of_a_search() {
    let (_server, workspace) = served().await;
    fs::write(workspace.path("base.csv"), "doc,x,y\na,0,0\nb,3,4\n").unwrap();
    fs::write(workspace.path("topics.csv"), "topic,x,y\n301,3,4\n").unwrap();
    fs::write(workspace.path("ids.csv"), "id,x,y\n301,3,4\n").unwrap();
    workspace.save_floats("bare.npy", 2, &[3.0, 4.0]);
    workspace.run("import c base.csv --id-column doc");
    for search in [
        "search c topics.csv --id-column topic",
        "knn base.csv topics.csv --id-column doc --query-id-column topic",
        "knn base.csv ids.csv --id-column doc --query-ids",
    ] {
        workspace.run(&format!("{search} -o run.trec"));
        let expected = "301 Q0 b 1 0.0 dblsh\n301 Q0 a 2 -5.0 dblsh\n";
        assert_eq!(text(&workspace, "run.trec"), expected, "{search}");
    }
    assert!(workspace.run("search c bare.npy --id-column doc -k 1").ends_with("\n0,0,b,0.0\n"));
    workspace.refused("search c ids.csv --id-column topic", 1, &["no column \"topic\""]);
    workspace.refused("search c bare.npy --query-ids", 1, &["no ids"]);
    workspace.refused("search c ids.csv --query-ids -o out.npy", 1, &["--query-ids"]);
    fs::write(workspace.path("twice.csv"), "id,x,y\n\"a\nb\",0,0\n\"a\nb\",3,4\n").unwrap();
    workspace.refused("knn twice.csv bare.npy", 1, &[r#"two rows have the id "a\nb""#]);
}

#[tokio::test]
async fn an_interrupted_search_resumes_with_its_text_ids() {
    let (_server, workspace) = served().await;
    let mut rows = named("doc", cloud(1, 50, 4));
    rows.append(&Points::with_ids(TextIds::new(["a b"]).unwrap(), cloud(3, 1, 4))).unwrap();
    save(&workspace, "rows.parquet", &rows);
    save(&workspace, "queries.parquet", &named("q", cloud(2, 3_000, 4)));
    workspace.run("import c rows.parquet");
    // A run file cannot hold the last id, so the answers stay in the journal.
    let search = "search c queries.parquet --query-ids --part 1/2";
    assert!(
        !workspace.command(&format!("{search} -o out.trec")).output().unwrap().status.success()
    );
    fs::rename(workspace.path("out.trec.resume"), workspace.path("out.csv.resume")).unwrap();
    assert_eq!(workspace.json(&format!("{search} -o out.csv --resume"))["resumed_queries"], 1_500);
    assert!(text(&workspace, "out.csv") == workspace.run(search));
    assert!(text(&workspace, "out.csv").starts_with("query,rank,id,distance\nq-1500,0,"));
}

#[tokio::test]
async fn points_are_updated_and_deleted_by_text_id() {
    let (_server, workspace) = served().await;
    let rows =
        "id,vector,colour,size\n\"a,b\",[0],red,1\na,[1],red,2\nb,[2],blue,3\n-c,[3],blue,4\n";
    fs::write(workspace.path("rows.csv"), rows).unwrap();
    workspace.save_floats("query.npy", 1, &[0.0]);
    workspace.run("import c rows.csv");
    workspace.run(r#"update c --ids a,b --set {"new":true} --unset size"#);
    workspace.run(r#"update c --filter {"colour":"blue"} --set {"colour":"green"}"#);
    workspace.run("delete c --id a,b --id -c");
    let payloads = |flags: &str| {
        workspace.run(&format!("search c query.npy -o out.jsonl {flags}"));
        Value::from_iter(
            json_lines(&workspace, "out.jsonl").iter().map(|hit| hit["payload"].clone()),
        )
    };
    assert_eq!(
        payloads("--with-payload"),
        json!([{"colour": "red", "new": true}, {"colour": "green", "new": true}])
    );
    for flags in ["--with-payload=colour,size", "--payload-fields colour"] {
        assert_eq!(payloads(flags), json!([{"colour": "red"}, {"colour": "green"}]));
    }
    workspace.refused("update c --ids a", 2, &["--set"]);
    workspace.refused("update c --ids a --set [1]", 2, &["object"]);
    for command in [
        "search c query.npy",
        "knn rows.csv query.npy",
        "count c",
        "delete c",
        "update c --unset new",
        "export c out.csv",
    ] {
        let said = workspace.says(&format!(r#"{command} --filter {{"color":"red"}}"#));
        let warnings =
            said.lines().filter(|line| line.starts_with("warning") && line.contains("color"));
        assert_eq!(warnings.count(), 1, "{command}: {said}");
    }
}
