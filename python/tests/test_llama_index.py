"""The vector store for LlamaIndex, against that project's own store in memory."""

import asyncio

import pytest
from llama_index.core import MockEmbedding, QueryBundle, VectorStoreIndex
from llama_index.core.schema import NodeRelationship, RelatedNodeInfo, TextNode
from llama_index.core.vector_stores import (
    MetadataFilter,
    MetadataFilters,
    SimpleVectorStore,
    VectorStoreQuery,
)

import dblsh
from dblsh.llama_index import DblshVectorStore

METADATA = [
    {"n": 1, "name": "tea pot", "tags": ["a", "b"], "doc_id": "mine"},
    {"n": 2, "name": "pot", "tags": ["b"]},
    {"n": 3.5, "name": "", "tags": []},
    {"name": None},
]
NODES = [
    TextNode(
        id_=f"node-{row}",
        text=f"text {row}",
        metadata=metadata,
        embedding=[1.0, row],
        relationships={NodeRelationship.SOURCE: RelatedNodeInfo(node_id=f"document-{row // 2}")},
    )
    for row, metadata in enumerate(METADATA)
]
CONDITIONS = [
    MetadataFilter(key=key, operator=operator, value=value)
    for key, operators, value in [
        ("n", "== != < <= > >=", 2),
        ("n", "in nin", [1, 3]),
        ("tags", "any all", ["a", "b"]),
        ("tags", "contains", "a"),
        ("name", "text_match", "a p"),
        *((key, "is_empty", None) for key in ("n", "name", "tags")),
    ]
    for operator in operators.split()
]


@pytest.fixture
def store(client):
    store = DblshVectorStore(client=client)
    store.clear()
    store.add(NODES)
    return store


def query(**arguments):
    return VectorStoreQuery(query_embedding=[1, 0], similarity_top_k=4, **arguments)


def only(*conditions, condition="and"):
    return MetadataFilters(filters=list(conditions), condition=condition)


def test_filters_select_what_they_do_in_memory(store):
    model = SimpleVectorStore()
    model.add(NODES)
    pairs = list(zip(CONDITIONS, CONDITIONS[4:], strict=False))
    joined = [only(*pair, condition=it) for pair in pairs for it in ("and", "or", "not")]
    for filters in [only(), *map(only, CONDITIONS), *joined]:
        own, expected = store.query(query(filters=filters)), model.query(query(filters=filters))
        assert own.ids == expected.ids, filters
        assert own.similarities == pytest.approx(expected.similarities)


def test_ids_documents_and_nested_filters_narrow_a_query(store):
    nested = only(only(CONDITIONS[0], CONDITIONS[2], condition="or"), CONDITIONS[1])
    own_field = only(MetadataFilter(key="doc_id", value="mine"))
    for filters in (nested, own_field):
        assert store.query(query(filters=filters)).ids == ["node-0"]
    assert store.query(query(doc_ids=["document-1"], node_ids=["node-1", "node-2"])).ids == [
        "node-2"
    ]


def test_an_index_retrieves_whole_nodes_and_deletes_documents(store):
    index = VectorStoreIndex.from_vector_store(store, embed_model=MockEmbedding(embed_dim=2))
    retriever, asked = index.as_retriever(similarity_top_k=1), QueryBundle("", embedding=[1, 0])
    (found,) = asyncio.run(retriever.aretrieve(asked))
    assert (found.text, found.metadata, found.score) == ("text 0", METADATA[0], pytest.approx(1))
    index.delete_ref_doc("document-0")
    assert retriever.retrieve(asked)[0].node_id == "node-2"


def test_nodes_are_read_and_deleted_by_id_and_filter(store):
    assert store.get_nodes(["node-2", "gone", "node-0"]) == [NODES[2], NODES[0]]
    store.delete_nodes([])
    store.delete_nodes(["node-0", "node-1"], only(CONDITIONS[0]))
    assert store.get_nodes() == [NODES[0], *NODES[2:]]
    store.clear()
    assert store.get_nodes() == []


def test_what_the_store_cannot_do_is_refused(store, client):
    insensitive = MetadataFilter(key="name", operator="text_match_insensitive", value="POT")
    for words, call in [
        ("text_match_insensitive", lambda: store.query(query(filters=only(insensitive)))),
        ("not hybrid", lambda: store.query(query(mode="hybrid"))),
        ("node_ids or filters", store.delete_nodes),
        ("misspelt", lambda: DblshVectorStore("misspelt", client=client).query(query())),
    ]:
        with pytest.raises(dblsh.Error, match=words):
            call()
