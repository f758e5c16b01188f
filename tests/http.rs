//! The HTTP API.

use std::io::{Read, Write};
use std::net::TcpStream;

use dblsh_node::LocalCluster;
use serde_json::{Value, json};

use crate::stories::{HUNG, eventually};

pub(crate) fn agent() -> ureq::Agent {
    ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build().into()
}

pub(crate) struct Api(LocalCluster);

impl Api {
    /// A cluster with an empty collection `c` of two dimensions.
    pub(crate) fn start() -> Self {
        Self::with_collection(json!({"dim": 2, "shards": 3}))
    }

    pub(crate) fn with_collection(settings: Value) -> Self {
        let api = Self(LocalCluster::start(1, 1).unwrap());
        api.ok("PUT", "/v1/collections/c", settings);
        api
    }

    pub(crate) fn call(&self, method: &str, path: &str, body: &str) -> (u16, Value) {
        let request = ureq::http::Request::builder().method(method).uri(self.0.url() + path);
        let mut reply = if body.is_empty() {
            agent().run(request.body(()).unwrap())
        } else {
            agent().run(request.body(body).unwrap())
        }
        .unwrap();
        (
            reply.status().as_u16(),
            serde_json::from_str(&reply.body_mut().read_to_string().unwrap()).unwrap(),
        )
    }

    #[track_caller]
    fn ok(&self, method: &str, path: &str, body: Value) -> Value {
        let (status, reply) =
            self.call(method, path, &if body.is_null() { String::new() } else { body.to_string() });
        assert_eq!(status, 200, "{reply}");
        reply
    }

    #[track_caller]
    pub(crate) fn post(&self, verb: &str, body: Value) -> Value {
        self.ok("POST", &format!("/v1/collections/c/{verb}"), body)
    }

    #[track_caller]
    pub(crate) fn refuses(&self, verb: &str, body: Value, words: &str) {
        let (status, reply) =
            self.call("POST", &format!("/v1/collections/c/{verb}"), &body.to_string());
        assert!(
            status == 400 && reply["error"]["message"].as_str().unwrap().contains(words),
            "{reply}"
        );
    }

    fn bytes_in_hand(&self) -> usize {
        let mut reply = agent().get(self.0.url() + "/metrics").call().unwrap();
        let text = reply.body_mut().read_to_string().unwrap();
        let value = text.lines().find_map(|line| line.strip_prefix("dblsh_request_memory_bytes "));
        value.unwrap().parse().unwrap()
    }

    /// Starts an upsert that claims `bytes` bytes, and sends none yet.
    fn begin_upsert(&mut self, bytes: usize) -> TcpStream {
        let mut stream = TcpStream::connect(self.0.coordinator(0).address()).unwrap();
        write!(stream, "POST /v1/collections/c/upsert HTTP/1.1\r\nHost: localhost\r\nContent-Length: {bytes}\r\n\r\n").unwrap();
        stream
    }
}

#[test]
fn points_are_written_read_searched_and_deleted() {
    let api = Api::start();
    // 2^53 + 1 as a number, and the largest id as a string.
    let points = json!([{"id": 9_007_199_254_740_993u64, "vector": [3, 4]}, {"id": "18446744073709551615", "vector": [0, 1.5]}]);
    assert_eq!(api.post("upsert", json!({"points": points})), json!({"upserted": 2}));
    let (near, far) = ("18446744073709551615", "9007199254740993");
    assert_eq!(
        api.post("search", json!({"queries": [[0, 0]], "k": 5})),
        json!({"results": [[{"id": near, "distance": 1.5}, {"id": far, "distance": 5.0}]], "missing_shards": []})
    );
    let point = json!({"id": far, "vector": [3.0, 4.0]});
    assert_eq!(api.post("get", json!({"ids": [1, far]})), json!({"points": [point]}));
    assert_eq!(
        api.post("scan", json!({"limit": 1})),
        json!({"points": [point], "next_id": "9007199254740994"})
    );
    assert_eq!(
        api.post("scan", json!({"from_id": "9007199254740994", "limit": 1}))["next_id"],
        Value::Null
    );
    assert_eq!(api.post("delete", json!({"ids": [1, near]})), json!({"deleted": 1}));

    assert_eq!(api.ok("GET", "/v1/collections/c", Value::Null)["rows"], 1);
    let cluster = api.ok("GET", "/v1/cluster", Value::Null);
    assert_eq!(
        (&cluster["leader"], cluster["shards"].as_array().unwrap().len()),
        (&cluster["coordinators"][0]["address"], 3)
    );
    api.ok("DELETE", "/v1/collections/c", Value::Null);
    assert_eq!(api.ok("GET", "/v1/collections", Value::Null), json!({"collections": []}));
}

#[test]
fn a_write_that_comes_again_with_its_request_id_changes_nothing() {
    let api = Api::start();
    let upsert = json!({"points": [{"id": 1, "vector": [1, 1]}], "request_id": 77});
    api.post("upsert", upsert.clone());
    api.post("delete", json!({"ids": [1], "request_id": 77}));
    api.post("upsert", upsert);
    assert_eq!(api.post("get", json!({"ids": [1]})), json!({"points": []}));
}

#[test]
fn a_write_whose_time_is_too_old_to_tell_or_in_the_future_is_refused() {
    let api = Api::start();
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
    let upsert = |id: u64, time: u64| json!({"points": [{"id": id, "vector": [1, 1]}], "request_id": id, "first_sent_ms": time});
    api.post("upsert", upsert(1, now));
    for (verb, body, words) in [
        ("upsert", upsert(2, now - 3_600_000), "too long ago"),
        ("upsert", upsert(3, now * 1_000), "milliseconds since 1970"),
        ("delete", json!({"ids": [1], "first_sent_ms": now / 1_000}), "too long ago"),
    ] {
        let (status, reply) =
            api.call("POST", &format!("/v1/collections/c/{verb}"), &body.to_string());
        assert!(status == 409 && reply.to_string().contains(words), "{status} {reply}");
    }
    assert_eq!(api.post("count", json!({})), json!({"count": 1}));
}

#[test]
fn a_bad_request_is_refused_whole_and_its_fault_is_named() {
    let api = Api::start();
    api.ok("PUT", "/v1/collections/bytes", json!({"dim": 1, "dtype": "u8", "metric": "cosine"}));
    let many_queries = json!({"queries": vec![[0, 0]; 401], "k": 10_000}).to_string();
    for (request, body, status, words) in [
        (
            "POST c/upsert",
            r#"{"points": [{"id": 1, "vector": [1, 2]}, {"id": 2, "vector": [1]}]}"#,
            400,
            "row 1: the vector has 1 dim",
        ),
        (
            "POST c/upsert",
            r#"{"points": [{"id": 1, "vector": [1, 2]}, {"id": 2, "vector": [1e30, 1]}]}"#,
            400,
            "row 1: the vector's length",
        ),
        (
            "POST c/upsert",
            r#"{"points": [{"id": 1, "vector": [1, 2]}, {"id": -2, "vector": [1, 2]}]}"#,
            400,
            "points[1].id",
        ),
        ("POST c/upsert", r#"{"points": [{"id": 1.5, "vector": [1, 2]}]}"#, 400, "points[0].id"),
        (
            "POST c/upsert",
            r#"{"points": [{"id": 1, "vector": [1, null]}]}"#,
            400,
            "points[0].vector[1]",
        ),
        ("POST c/upsert", r#"{"points": [{"id": 1, "vec"#, 400, "EOF"),
        (
            "POST bytes/upsert",
            r#"{"points": [{"id": 1, "vector": [256]}]}"#,
            400,
            "does not fit u8",
        ),
        ("POST bytes/search", r#"{"queries": [[1], [0]], "k": 1}"#, 400, "row 1: a zero vector"),
        ("POST c/search", r#"{"queries": [[1, 2]], "k": 0}"#, 400, "k must be"),
        (
            "POST c/search",
            r#"{"queries": [[1, 2]], "k": 1, "recal": 0.5}"#,
            400,
            "unknown field `recal`",
        ),
        ("POST c/search", &many_queries, 413, "queries times k"),
        ("POST none/search", r#"{"queries": [[1, 2]], "k": 1}"#, 404, "no collection named"),
        ("POST c/teleport", "{}", 404, "no such route"),
        ("GET c/search", "", 405, "does not take GET"),
        ("PUT c", r#"{"dim": 3}"#, 409, "dim 2, not 3"),
        ("PUT d", r#"{"dim": 16385}"#, 400, "dim must be"),
        ("PUT d", r#"{"dim": 2, "replicas": 3}"#, 409, "takes as many workers"),
        ("PUT ..%2F..%2Fd", r#"{"dim": 2}"#, 400, "a collection's name"),
    ] {
        let (method, path) = request.split_once(' ').unwrap();
        let (answered, reply) = api.call(method, &format!("/v1/collections/{path}"), body);
        let message = reply["error"]["message"].as_str().unwrap_or_default();
        assert!(
            answered == status && message.contains(words) && reply["error"]["code"].is_string(),
            "{request}: {answered} {reply}"
        );
    }
    assert_eq!(api.ok("PUT", "/v1/collections/c", json!({"dim": 2}))["rows"], 0);
}

#[test]
fn a_node_that_is_stopping_is_not_ready_and_finishes_what_it_has_begun() {
    let mut api = Api::start();
    let (body, url) = (r#"{"points": [{"id": 1, "vector": [1, 2]}]}"#, api.0.url());
    let mut stream = TcpStream::connect(api.0.coordinator(0).address()).unwrap();
    let head = "POST /v1/collections/c/upsert HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue";
    write!(stream, "{head}\r\nContent-Length: {}\r\n\r\n", body.len()).unwrap();
    // The server asks for the body once its handler runs.
    let (mut go_on, mut status) = ([0; 25], [0; 12]);
    stream.read_exact(&mut go_on).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| api.0.coordinator(0).stop().unwrap());
        let get = |path: &str| agent().get(format!("{url}{path}")).call().unwrap().status();
        while get("/v1/collections") != 503 {}
        assert_eq!((get("/readyz").as_u16(), get("/healthz").as_u16()), (503, 200));
        stream.write_all(body.as_bytes()).unwrap();
        stream.read_exact(&mut status).unwrap();
    });
    assert_eq!(&status, b"HTTP/1.1 200");
}

#[test]
fn a_body_past_the_limit_is_refused_before_it_is_sent() {
    let mut status = [0; 12];
    let mut api = Api::start();
    api.begin_upsert((64 << 20) + 1).read_exact(&mut status).unwrap();
    assert_eq!(&status, b"HTTP/1.1 413");
}

#[tokio::test]
async fn a_coordinator_with_its_hands_full_answers_429_and_recovers() {
    let mut api = Api::start();
    api.0.coordinator(0).stop().unwrap();
    api.0.coordinator(0).config_mut().stall_timeout = HUNG;
    api.0.start_all().unwrap();
    // Six uploads that stall short of their end, and leave some 6 MiB to large requests.
    let blanks = vec![b' '; 59 << 20];
    let stalled = [(); 6].map(|()| {
        let mut stream = api.begin_upsert(64 << 20);
        stream.write_all(&blanks).unwrap();
        stream
    });
    // A search that came while they are still being read could take the room, and get one refused.
    eventually("they are read", async || api.bytes_in_hand() >= 6 * blanks.len()).await;
    let large_search = json!({"queries": vec![[0, 0]; 60], "k": 10_000}).to_string();
    let search = || api.call("POST", "/v1/collections/c/search", &large_search);
    eventually("it is refused", async || search().0 == 429).await;
    assert_eq!(search().1["error"]["code"], "resource_exhausted");
    api.post("count", json!({}));
    drop(stalled);
    eventually("it is served", async || search().0 == 200).await;
}

#[test]
fn the_openapi_document_describes_routes_that_exist() {
    let api = Api::start();
    let document = api.ok("GET", "/openapi.json", Value::Null);
    let mut operations = 0;
    for (path, methods) in document["paths"].as_object().unwrap() {
        for method in methods.as_object().unwrap().keys() {
            let body = if methods[method]["requestBody"].is_null() { "" } else { "{}" };
            let (status, reply) =
                api.call(&method.to_uppercase(), &path.replace("{name}", "none"), body);
            assert!(
                status != 405 && !reply.to_string().contains("no such route"),
                "{method} {path}"
            );
            operations += 1;
        }
    }
    assert_eq!(operations, 23);
    for reference in document.to_string().split("\"$ref\":\"#").skip(1) {
        assert!(document.pointer(reference.split('"').next().unwrap()).is_some(), "{reference}");
    }
}
