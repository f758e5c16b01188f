//! A filter and excluded ids for each query, and stored points as queries.

use std::fs;

use dblsh_common::{Payloads, Points};
use serde_json::{Value, json};

use crate::graphs::cells;
use crate::http::Api;
use crate::jobs::served;
use crate::stories::ids;
use crate::text_id_jobs::save;
use crate::workspace::{Workspace, clustered};

pub(crate) fn found(reply: &Value) -> Vec<Vec<&str>> {
    let lists = reply["results"].as_array().unwrap().iter();
    lists
        .map(|list| list.as_array().unwrap().iter().map(|it| it["id"].as_str().unwrap()).collect())
        .collect()
}

#[test]
fn each_query_of_a_request_has_its_own_conditions() {
    for kind in ["number", "text"] {
        let api = Api::with_collection(json!({"dim": 1, "shards": 2, "ids": kind}));
        let point =
            |id: u32| json!({"id": id, "vector": [id * id], "payload": {"odd": id % 2 == 1}});
        api.post("upsert", json!({"points": Vec::from_iter((0..40).map(point))}));
        let body = json!({
            "queries": [[0], [0], [0], [0]], "k": 2, "filter": {"$id": {"$ne": 2}},
            "filters": [{"odd": true}, null, {"odd": false}, {"colour": 1}],
            "exclude": [[1, "5", 99], Vec::from_iter(0..30), [], []],
        });
        let reply = api.post("search", body);
        assert_eq!(found(&reply), [vec!["3", "7"], vec!["30", "31"], vec!["0", "4"], vec![]]);
        assert!(reply["warnings"].to_string().contains("colour"), "{reply}");
        let stored =
            api.post("search", json!({"query_ids": [5, 0, 5], "k": 2, "exclude": [[], [1], [4]]}));
        assert_eq!(found(&stored), [["4", "6"], ["2", "3"], ["6", "3"]]);

        for (body, words) in [
            (
                json!({"queries": [[0]], "k": 1, "filters": [null, null]}),
                "filters has 2 entries, but there are 1",
            ),
            (json!({"query_ids": [1, 2], "k": 1, "exclude": [[]]}), "exclude has 1 entries"),
            (
                json!({"queries": [[0], [0]], "k": 1, "filters": [null, {"a": {"$b": 1}}]}),
                "row 1: ",
            ),
            (
                json!({"queries": [[0]], "k": 1, "exclude": [vec![1; 10_001]]}),
                "row 0: the number of excluded ids",
            ),
            (json!({"query_ids": [1, 77], "k": 1}), "no point has the id"),
            (
                json!({"query_ids": [1], "queries": [[0]], "k": 1}),
                "either `queries` or `query_ids`",
            ),
        ] {
            api.refuses("search", body, words);
        }
    }
}

#[tokio::test]
async fn a_job_that_excludes_each_querys_nearest_rows_still_delivers_its_recall() {
    const ROWS: u64 = 16_000;
    let (_server, workspace) = served().await;
    let payloads = Payloads::from_json((0..ROWS).map(|row| format!(r#"{{"tenant":{}}}"#, row % 7)));
    let points = Points::new(ids(0..ROWS), clustered(1, ROWS as usize, 24));
    save(&workspace, "rows.parquet", &points.with_payloads(payloads.unwrap()));
    workspace.run("import c rows.parquet --shards 2");
    let queries = clustered(2, 600, 24);
    workspace.save("queries.npy", &queries);
    let nearest = workspace.run("knn rows.parquet queries.npy -k 30 --strategy exact");
    let nearest =
        Vec::from_iter(cells(&nearest).iter().map(|line| line[2].parse::<u64>().unwrap()));
    let tenant = |query: usize| query.is_multiple_of(3).then_some(query as u64 % 7);
    let line = |query: usize| {
        let (vector, seen) =
            (queries.slice(query..query + 1).to_f32(), &nearest[query * 30..][..query % 21]);
        format!(
            "{}\n",
            json!({"vector": vector, "seen": seen, "only": tenant(query).map(|it| json!({"tenant": it}))})
        )
    };
    fs::write(workspace.path("queries.jsonl"), (0..600).map(line).collect::<String>()).unwrap();

    for job in ["knn rows.parquet", "search c"] {
        let job = format!("{job} queries.jsonl --filter-column only --exclude-column seen");
        let exact = workspace.run(&format!("{job} --strategy exact"));
        for (query, lines) in cells(&exact).chunks(10).enumerate() {
            let found = Vec::from_iter(lines.iter().map(|line| line[2].parse::<u64>().unwrap()));
            let (seen, unseen) = nearest[query * 30..][..30].split_at(query % 21);
            match tenant(query) {
                Some(tenant) => {
                    assert!(found.iter().all(|id| id % 7 == tenant && !seen.contains(id)))
                }
                None => assert_eq!(found, unseen[..10]),
            }
        }
        fs::write(workspace.path("truth.csv"), &exact).unwrap();
        let summary = workspace.json(&format!("{job} --truth truth.csv"));
        assert!(summary["recall"].as_f64().unwrap() >= 0.94, "{summary}");
        let part = workspace.run(&format!("{job} --strategy exact --part 1/2"));
        assert_eq!(cells(&part), cells(&exact)[3_000..]);
    }
}

#[test]
fn conditions_in_csv_are_read_or_named_by_their_line() {
    let workspace = Workspace::new();
    fs::write(workspace.path("rows.csv"), "id,x,tag\na,0.5,p\nb,1.5,p\nc,2.5,q\n").unwrap();
    let header = "x,only,seen\n0.5,\"{\"\"tag\"\": \"\"p\"\"}\",a\n0.5,,\"['a', 'b']\"\n0.5,,\n";
    let knn = "knn rows.csv queries.csv -k 1 --vector-column x --filter-column only --exclude-column seen";
    fs::write(workspace.path("queries.csv"), header).unwrap();
    assert_eq!(workspace.run(knn), "query,rank,id,distance\n0,0,b,1.0\n1,0,c,2.0\n2,0,a,0.0\n");
    fs::write(workspace.path("queries.csv"), format!("{header}0.5,tag=p,\n")).unwrap();
    workspace.refused(knn, 1, &["queries.csv: row 3 (line 5)", "column \"only\""]);
    workspace.refused(
        "knn rows.csv queries.csv --vector-column x --exclude-column other",
        1,
        &["\"other\""],
    );
}
