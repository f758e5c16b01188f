"""The vector store for LangChain: that project's own suite, and what the suite leaves out."""

import pytest
from langchain_core.embeddings import Embeddings
from langchain_tests.integration_tests import VectorStoreIntegrationTests

import dblsh
from dblsh.langchain import DblshVectorStore

PLACES = {"east": [1, 0], "also east": [1, 0.01], "north-east": [1, 1], "north": [0, 1]}


class Compass(Embeddings):
    def embed_query(self, text):
        return PLACES.get(text, [1, 0.2])

    def embed_documents(self, texts):
        return [*map(self.embed_query, texts)]


class TestStandardSuite(VectorStoreIntegrationTests):
    @pytest.fixture
    def vectorstore(self, client):
        return DblshVectorStore(self.get_embeddings(), client=client)


@pytest.fixture
def store(client):
    metadatas = [{"row": row} for row in range(4)]
    return DblshVectorStore.from_texts([*PLACES], Compass(), metadatas, client=client)


def texts(documents):
    return [it.page_content for it in documents]


def test_filters_narrow_searches_and_deletes(store):
    retriever = store.as_retriever(search_kwargs={"filter": {"row": {"$gte": 2}}, "recall": 0.99})
    assert texts(retriever.invoke("east")) == ["north-east", "north"]
    with pytest.raises(dblsh.InvalidArgumentError, match="either ids or a filter"):
        store.delete()
    store.delete(filter={"row": {"$in": [0, 3]}})
    store.delete([])
    assert texts(store.similarity_search("east")) == ["also east", "north-east"]


def test_scores_are_distances_and_relevance_is_the_cosine(store):
    assert store.similarity_search_with_score("north", 2)[1][1] == pytest.approx(1 - 0.5**0.5)
    scored = store.similarity_search_with_relevance_scores("north", score_threshold=0.5)
    assert [score for _, score in scored] == pytest.approx([1, 0.5**0.5])


def test_marginal_relevance_passes_over_a_near_copy(store):
    assert texts(store.max_marginal_relevance_search("query", 2)) == ["also east", "north"]
    assert store.max_marginal_relevance_search("query", filter={"row": 9}) == []


def test_what_would_be_lost_or_misread_is_refused(store, client, points):
    with pytest.raises(dblsh.InvalidArgumentError, match="row 1: .* field page_content"):
        store.add_texts(["a", "b"], [{}, {"page_content": "mine"}])
    with pytest.raises(dblsh.InvalidArgumentError, match="1 ids for 2 texts"):
        store.add_texts(["a", "b"], ids=["a"])
    with pytest.raises(dblsh.InvalidArgumentError, match="no text in the field body"):
        DblshVectorStore(Compass(), client=client, text_field="body").similarity_search("east")
    with pytest.raises(dblsh.FailedPreconditionError, match="metric cosine, not l2"):
        DblshVectorStore(Compass(), client=client, metric="l2")
    with pytest.raises(dblsh.FailedPreconditionError, match="numbers as ids"):
        DblshVectorStore(Compass(), points.name, client=client)
    assert store.collection.count() == 4
