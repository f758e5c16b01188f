"""The server's OpenAPI document takes and refuses the same bodies as the server."""

import json
import urllib.error
import urllib.request

import pytest
from jsonschema import Draft202012Validator

NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))
COLLECTION = "/v1/collections/{name}"
ANY = [None, True, -1, 0, 1, 1.5, 10**5, 2**64, "", "x", [], ["x"], [[]], {}, {"$near": 1}]
OPERATORS = ("$in", "$lt", "$all", "$prefix", "$contains")
FILTERS = [{"a": it} for it in ANY] + [{"a": {name: it}} for name in OPERATORS for it in ANY]
SEARCH = "k recall strategy budget c radius effort check max_distance with_payload allow_partial"
SEARCH += " group_by group_size with_vector explain"
#: For each route, a good body and the fields to vary.
BODIES = {
    "": ({"dim": 2}, "dim metric dtype ids shards replicas seed projections trees restoring"),
    "/upsert": (
        {"points": [{"id": 1, "vector": [1, 2]}]},
        "points request_id first_sent_ms keep_payloads",
    ),
    "/delete": ({"ids": [1]}, "filter request_id first_sent_ms"),
    "/update": ({"ids": [1], "set": {"a": 1}}, "filter set unset"),
    "/scan": ({}, "limit filter with_vector"),
    "/facet": ({"field": "a"}, "field filter limit"),
    "/count": ({}, "filter"),
    "/search": ({"queries": [[1, 2]], "k": 1}, f"queries query_ids filter {SEARCH}"),
    "/tune": ({"queries": [[1, 2]]}, "k"),
}


def status_of(url, method, body):
    request = urllib.request.Request(url, json.dumps(body).encode(), method=method.upper())
    try:
        with NO_PROXY.open(request) as reply:
            return reply.status
    except urllib.error.HTTPError as error:
        with error:
            return error.code


@pytest.mark.parametrize("route", BODIES)
def test_the_schema_agrees_with_the_server(shared_cluster, points, route):
    origin, method = f"http://{shared_cluster.coordinators[0].address}", "post" if route else "put"
    with NO_PROXY.open(f"{origin}/openapi.json") as reply:
        document = json.load(reply)
    content = document["paths"][COLLECTION + route][method]["requestBody"]["content"]
    schema = {**content["application/json"]["schema"], "components": document["components"]}
    validator, (good, fields) = Draft202012Validator(schema), BODIES[route]
    bodies = [{**good, field: it} for field in [*fields.split(), "unknown"] for it in ANY]
    bodies += [{}, good, *({"filter": it} for it in FILTERS if route == "/count")]
    url = origin + COLLECTION.format(name=points.name) + route
    is_taken = [status_of(url, method, body) != 400 for body in bodies]
    pairs = zip(bodies, is_taken, strict=True)
    assert [(body, taken) for body, taken in pairs if validator.is_valid(body) != taken] == []
