// The status page: polls the HTTP API, draws what it says, and runs the search box and the list of fields.
// Whatever comes from the server or the user enters the document as a text node, never as markup.

const POLL_MS = 2000;
const POLL_TIMEOUT_MS = 8000;
const SEARCH_TIMEOUT_MS = 120_000;
const KEY_ITEM = "dblsh-api-key";
// Above this many shards, a collection's tiles leave out the names of the workers.
const ROOMY_SHARDS = 24;
const MOST_SHARDS = 512;
// A delivered recall is marked as short where the alert rule would fire.
const RECALL_TOLERANCE = 0.02;
const FEWEST_AUDITED = 200;
const NEARLY_FULL = 0.9;
const MARKS = {
  leader: { glyph: "★", tone: "good", words: "leader" },
  follower: { glyph: "●", tone: "good", words: "follower" },
  joining: { glyph: "↑", tone: "warn", words: "joining" },
  leaving: { glyph: "↓", tone: "warn", words: "leaving" },
  failing: { glyph: "✕", tone: "bad", words: "cannot serve" },
};

const state = { cluster: null, collections: [], heardAt: null, selectedShard: null };
const byId = (id) => document.getElementById(id);

// The document

function element(tag, attributes, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const span = (tone, text) => element("span", { class: tone }, text);
const code = (text) => element("code", {}, text);

/** Gives `parent` these children by changing only what differs, which keeps focus and selections. */
function show(parent, ...children) {
  children.forEach((child, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(child);
    else if (old.nodeName !== child.nodeName) old.replaceWith(child);
    else if (!old.isEqualNode(child)) mend(old, child);
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

function mend(old, fresh) {
  if (old.nodeType === Node.TEXT_NODE) {
    old.data = fresh.data;
    return;
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  show(old, ...fresh.childNodes);
}

/** Each column is its heading, a function from a row to its cell, and perhaps a class. */
function table(rows, columns) {
  const heading = ([title, , kind = ""]) => element("th", { class: kind, scope: "col" }, title);
  const line = (row, index) =>
    element(
      "tr",
      {},
      ...columns.map(([title, cell, kind = ""]) => element("td", { class: kind, "data-title": title }, cell(row, index))),
    );
  return element(
    "table",
    {},
    element("thead", {}, element("tr", {}, ...columns.map(heading))),
    element("tbody", {}, ...rows.map(line)),
  );
}

// Numbers in words

const whole = (number) => number.toLocaleString("en");
const rounded = (number, digits) => number.toLocaleString("en", { maximumSignificantDigits: digits });
const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
const size = (bytes) => (bytes < 2 ** 30 ? `${rounded(bytes / 2 ** 20, 3)} MiB` : `${rounded(bytes / 2 ** 30, 3)} GiB`);
const duration = (seconds) => (seconds < 1 ? `${rounded(seconds * 1000, 2)} ms` : `${rounded(seconds, 2)} s`);

// The API

class Refusal extends Error {
  /** `status` is that of HTTP, or 0 if no reply came. */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** The text of a reply. With a body, the request is a POST. */
async function call(path, timeout, body) {
  const key = sessionStorage.getItem(KEY_ITEM);
  const headers = key ? { Authorization: `Bearer ${key}` } : {};
  if (body) headers["Content-Type"] = "application/json";
  let reply, text;
  try {
    const signal = AbortSignal.timeout(timeout);
    reply = await fetch(`v1/${path}`, { method: body ? "POST" : "GET", headers, body, signal, cache: "no-store" });
    text = await reply.text();
  } catch {
    throw new Refusal(0, "The coordinator does not answer.");
  }
  if (reply.ok) return text;
  let message;
  try {
    message = JSON.parse(text).error.message;
  } catch {
    message = `The reply was HTTP ${reply.status}.`;
  }
  throw new Refusal(reply.status, message);
}

/** Parses a reply but leaves each payload as its text, because JavaScript would round its numbers. */
function parseKeepingPayloads(text) {
  let [quoted, copied, depth] = ["", 0, 0];
  for (const { 0: token, index } of text.matchAll(/"payload":\s*\{|"(?:[^"\\]|\\.)*"|[{}]/g)) {
    const end = index + token.length;
    if (depth === 0 && token.length > 1 && token.endsWith("{")) {
      quoted += text.slice(copied, end - 1);
      [copied, depth] = [end - 1, 1];
    } else if (depth > 0 && token.endsWith("{")) {
      depth += 1;
    } else if (depth > 0 && token === "}" && --depth === 0) {
      quoted += JSON.stringify(text.slice(copied, end));
      copied = end;
    }
  }
  return JSON.parse(quoted + text.slice(copied));
}

// The banner

function showBanner(tone, headline, sentences = []) {
  const glyph = tone === "good" ? "✓" : "▲";
  const items = sentences.map((sentence) => element("li", {}, sentence));
  const list = items.length ? [element("ul", {}, ...items)] : [];
  byId("banner").className = `banner ${tone}`;
  show(byId("banner"), element("strong", {}, `${glyph} ${headline}`), ...list);
  document.title = tone === "good" ? "dblsh" : `${glyph} dblsh`;
}

function showHealth(cluster, otherProblems) {
  const problems = [...cluster.problems, ...otherProblems];
  const isServing = cluster.leader && cluster.shards.every((shard) => shard.leader);
  if (problems.length) showBanner(isServing ? "warn" : "bad", "The cluster needs attention", problems);
  else showBanner("good", "All is well");
}

// Traffic, nodes and collections

function showTraffic({ requests_per_second, failed_share, median_seconds, p99_seconds }) {
  const figure = (title, text) =>
    element("div", { class: "card padded" }, element("p", { class: "quiet" }, title), element("p", { class: "figure" }, text));
  const ifAny = (text) => (requests_per_second ? text : "–");
  show(
    byId("traffic"),
    figure("Requests a second", rounded(requests_per_second, requests_per_second < 1 ? 2 : 3)),
    figure("Median latency", ifAny(duration(median_seconds))),
    figure("99th percentile", ifAny(duration(p99_seconds))),
    figure("Refused or failed", ifAny(`${rounded(100 * failed_share, 2)}%`)),
  );
}

/** The short name by which the map of shards refers to a worker. */
function workerName(address) {
  const index = state.cluster.workers.findIndex((worker) => worker.address === address);
  return index < 0 ? "W?" : `W${index + 1}`;
}

function showNodes({ leader, coordinators, workers, shards }) {
  const nodes = [
    ...coordinators.map((node) => ({
      ...node,
      name: "Coordinator",
      duty: node.address === leader ? "★ leader" : node.up && leader ? "follower" : "",
    })),
    ...workers.map((node) => {
      const held = shards.filter((shard) => shard.replicas.some((replica) => replica.worker === node.address));
      const led = held.filter((shard) => shard.leader === node.address);
      const duty = `${counted(held.length, "replica")}, leads ${whole(led.length)}`;
      return { ...node, name: `Worker ${workerName(node.address)}`, duty };
    }),
  ];
  const health = ({ up, draining }) => {
    if (!up) return span("bad", draining ? "✕ down, draining" : "✕ down");
    return draining ? span("warn", "↓ draining") : span("good", "✓ up");
  };
  const columns = [
    ["Node", (node) => node.name],
    ["State", health],
    ["Address", (node) => code(node.address)],
    ...(nodes.some((node) => node.zone) ? [["Zone", (node) => node.zone ?? "–"]] : []),
    ["Duty", (node) => node.duty],
    ["Disk", ({ usage }) => fullness(usage?.disk_size && usage.disk_size - usage.disk_free, usage?.disk_size), "number"],
    ["Memory", ({ usage }) => fullness(usage?.memory_used, usage?.memory_limit), "number"],
  ];
  show(byId("nodes"), table(nodes, columns));
}

function fullness(used, limit) {
  if (!used) return "–";
  if (!limit) return size(used);
  const text = `${size(used)} of ${size(limit)}`;
  return used > NEARLY_FULL * limit ? span("warn", `▲ ${text}`) : text;
}

function deliveredRecall({ name, tuned }) {
  const recall = state.cluster.recalls.find((it) => it.collection === name);
  const suffix = tuned ? " (tuned)" : "";
  if (!recall) return span("quiet", `not audited lately${suffix}`);
  const { asked, delivered, audited } = recall;
  const isShort = audited >= FEWEST_AUDITED && delivered < asked - RECALL_TOLERANCE;
  const title = `The mean over the last ${counted(audited, "audit")} of live queries.`;
  const text = `${isShort ? "▲ " : ""}${delivered.toFixed(3)} for ${rounded(asked, 3)} asked${suffix}`;
  return element("span", { title, class: isShort ? "warn" : "" }, text);
}

function calibratedRecall({ calibrations }) {
  // Rounded down, so as not to promise more than calibration does.
  const each = ({ k, highest_recall }) =>
    highest_recall > 0 ? `up to ${Math.floor(highest_recall * 1000) / 1000} at k=${k}` : `exact at k=${k}`;
  const title = "The highest recall that calibration vouches for, until live queries have been audited.";
  return element("span", { title, class: "quiet" }, calibrations.map(each).join(", ") || "not yet");
}

function indexState({ missing_shards, indexed, resizing }) {
  if (missing_shards.length) return span("bad", `✕ ${counted(missing_shards.length, "shard")} missing`);
  if (resizing) return span("warn", "resizing…");
  return indexed ? span("good", "✓ indexed") : span("quiet", "indexing…");
}

function showCollections(collections) {
  const columns = [
    ["Name", (it) => it.name],
    ["State", indexState],
    ["Rows", (it) => whole(it.rows), "number"],
    ["Vectors", (it) => `${whole(it.dim)} × ${it.dtype}, ${it.metric}`],
    ["Shards", (it) => whole(it.shards), "number"],
    ["Replicas", (it) => whole(it.replicas), "number"],
    ["Delivered recall", deliveredRecall, "prose"],
    ["Calibrated", calibratedRecall, "prose"],
  ];
  const none = element("p", { class: "padded quiet" }, "None yet. Add one with ", code("dblsh import NAME FILE"), ".");
  show(byId("collections"), collections.length ? table(collections, columns) : none);
  byId("search-section").hidden = byId("fields-section").hidden = !collections.length;

  const [menu, names] = [byId("collection"), collections.map((it) => it.name)];
  if (names.join() !== [...menu.options].map((option) => option.value).join()) {
    const chosen = menu.value;
    menu.replaceChildren(...names.map((name) => new Option(name, name, false, name === chosen)));
  }
}

// The map of shards

const shardKey = (shard) => `${shard.collection}/${shard.shard}`;

function mark(shard, replica) {
  if (replica.problem && replica.change !== "joining") return MARKS.failing;
  return MARKS[replica.change] ?? (replica.worker === shard.leader ? MARKS.leader : MARKS.follower);
}

function shardTone(shard) {
  const voters = shard.replicas.filter((replica) => replica.change !== "joining");
  if (!shard.leader || 2 * voters.filter((replica) => !replica.problem).length <= voters.length) return "bad";
  return shard.replicas.some((replica) => replica.problem || replica.change) ? "warn" : "good";
}

function shardTile(shard, isDense) {
  const replicas = shard.replicas.map((replica) => ({ name: workerName(replica.worker), ...mark(shard, replica) }));
  const summary = `Shard ${shard.shard}: ${replicas.map(({ name, words }) => `${name} ${words}`).join(", ")}`;
  const attributes = {
    type: "button",
    class: `shard ${shardTone(shard)}`,
    title: summary,
    "aria-label": summary,
    "aria-expanded": shardKey(shard) === state.selectedShard,
    "data-shard": shardKey(shard),
  };
  const marks = replicas.map(({ name, glyph, tone }) => span(tone, isDense ? glyph : `${glyph} ${name}`));
  return element("button", attributes, element("b", {}, shard.shard), ...marks);
}

function replicaTable(shard) {
  const health = (replica) => {
    const { glyph, tone, words } = mark(shard, replica);
    return span(tone, `${glyph} ${words}${replica.problem ? `: ${replica.problem}` : ""}`);
  };
  const columns = [
    ["Worker", (replica) => element("span", {}, `${workerName(replica.worker)} `, code(replica.worker))],
    ["State", health, "prose"],
    ["Rows", (replica) => whole(replica.rows), "number"],
    ["Unsealed", (replica) => whole(replica.unsealed_rows), "number"],
    ["Segments", (replica) => whole(replica.segments), "number"],
    ["Log position", (replica) => whole(replica.applied_index), "number"],
  ];
  const facts = `${counted(shard.rows, "row")}, term ${shard.term}${shard.leader ? "" : ", no leader"}`;
  const heading = element("p", {}, element("b", {}, `Shard ${shard.shard}`), span("quiet", ` · ${facts}`));
  return element("div", { class: "card replicas scrolls" }, heading, table(shard.replicas, columns));
}

function collectionMap(name, shards) {
  const troubled = shards.filter((shard) => shardTone(shard) !== "good");
  let shown = byId("only-troubled").checked ? troubled : shards;
  const notes = [];
  if (shown.length > MOST_SHARDS) {
    const note = `${MOST_SHARDS} of ${whole(shown.length)} are shown, the least healthy first.`;
    notes.push(element("p", { class: "quiet" }, note));
    const withTone = (tone) => shown.filter((shard) => shardTone(shard) === tone);
    shown = ["bad", "warn", "good"].flatMap(withTone).slice(0, MOST_SHARDS);
  }
  const isDense = shown.length > ROOMY_SHARDS;
  const health = troubled.length ? `${whole(troubled.length)} in need of attention` : "all healthy";
  return element(
    "div",
    {},
    element("h3", {}, name, span("quiet", ` · ${counted(shards.length, "shard")}, ${health}`)),
    element("div", { class: isDense ? "map dense" : "map" }, ...shown.map((shard) => shardTile(shard, isDense))),
    ...notes,
    ...shown.filter((shard) => shardKey(shard) === state.selectedShard).map(replicaTable),
  );
}

function showShards() {
  const byCollection = new Map();
  for (const shard of state.cluster.shards) {
    if (!byCollection.has(shard.collection)) byCollection.set(shard.collection, []);
    byCollection.get(shard.collection).push(shard);
  }
  byId("shards-section").hidden = !byCollection.size;
  show(byId("shards"), ...[...byCollection].map(([name, shards]) => collectionMap(name, shards)));
}

function selectShard({ target }) {
  const key = target.closest(".shard")?.dataset.shard;
  if (!key) return;
  state.selectedShard = key === state.selectedShard ? null : key;
  showShards();
  document.querySelector(".replicas")?.scrollIntoView({ block: "nearest" });
}

// The search box

function pastedVector() {
  const words = byId("vector").value.split(/[\s,[\]()]+/).filter(Boolean);
  if (!words.length) throw new Error("Paste a vector: numbers separated by commas or spaces.");
  const bad = words.find((word) => !Number.isFinite(Number(word)));
  if (bad) throw new Error(`The vector holds “${bad.slice(0, 40)}”, which is not a finite number.`);
  return words.map(Number);
}

const hasTextIds = () => state.collections.find((it) => it.name === byId("collection").value)?.ids === "text";

async function storedPoint(collection) {
  // Spaces may be part of a text id.
  const id = hasTextIds() ? byId("point-id").value : byId("point-id").value.trim();
  if (id && !hasTextIds() && !(/^\d+$/.test(id) && BigInt(id) < 2n ** 64n)) {
    throw new Error("An id is a whole number from 0 to 2^64 - 1.");
  }
  const [route, body] = id ? ["get", { ids: [id] }] : ["scan", { limit: 1 }];
  const { points } = JSON.parse(await call(`${collection}/${route}`, SEARCH_TIMEOUT_MS, JSON.stringify(body)));
  if (!points.length) throw new Error(id ? `No point has the id ${id}.` : "The collection is empty.");
  return points[0];
}

/** The filter goes as it was typed, because JavaScript would round its numbers. */
function withFilter(request) {
  const [body, filter] = [JSON.stringify(request), byId("filter").value.trim()];
  if (!filter) return body;
  try {
    JSON.parse(filter);
  } catch (error) {
    throw new Error(`The filter is not JSON: ${error.message}`);
  }
  return `${body.slice(0, -1)},"filter":${filter}}`;
}

function searchBody(vector) {
  const [k, recall] = [byId("k").valueAsNumber, byId("recall").valueAsNumber];
  return withFilter({ queries: [vector], k, recall, with_payload: true });
}

const chosenCollection = () => `collections/${encodeURIComponent(byId("collection").value)}`;

function showNeighbours(neighbours) {
  const columns = [
    ["Rank", (_, index) => index + 1, "number"],
    ["Id", (it) => code(it.id), hasTextIds() ? "text-id" : "number"],
    ["Distance", (it) => it.distance.toPrecision(6), "number"],
    ["Payload", (it) => (it.payload ? code(it.payload) : span("quiet", "none")), "prose"],
  ];
  if (neighbours.length) show(byId("results"), table(neighbours, columns));
}

async function search(event) {
  event.preventDefault();
  const collection = chosenCollection();
  const say = (tone, text) => show(byId("outcome"), span(tone, text));
  byId("search").disabled = true;
  say("quiet", "Searching…");
  show(byId("results"));
  try {
    const point = byId("search-by").value === "id" ? await storedPoint(collection) : null;
    const [body, start] = [searchBody(point?.vector ?? pastedVector()), performance.now()];
    const text = await call(`${collection}/search`, SEARCH_TIMEOUT_MS, body);
    const took = duration((performance.now() - start) / 1000);
    const { results: [neighbours], warnings = [] } = parseKeepingPayloads(text);
    say("quiet", `${counted(neighbours.length, "neighbour")}${point ? ` of point ${point.id}` : ""} in ${took}`);
    byId("outcome").append(...warnings.map((sentence) => span("warn", ` ▲ ${sentence}`)));
    showNeighbours(neighbours);
  } catch (error) {
    say("bad", `✕ ${error.message}`);
  } finally {
    byId("search").disabled = false;
  }
}

function showQueryField() {
  const isById = byId("search-by").value === "id";
  byId("id-field").hidden = !isById;
  byId("vector-field").hidden = isById;
}

// Fields and their values

/** Fills `target` from `load`, which returns a sentence, the server's warnings, and a table. */
async function survey(target, load) {
  const [outcome, collection] = [byId("fields-outcome"), chosenCollection()];
  show(outcome, span("quiet", "Counting…"));
  show(byId("values"));
  try {
    const [sentence, warnings = [], listing] = await load(collection);
    if (collection !== chosenCollection()) return;
    show(outcome, span("quiet", sentence), ...warnings.map((it) => span("warn", ` ▲ ${it}`)));
    show(byId(target), listing);
  } catch (error) {
    show(outcome, span("bad", `✕ ${error.message}`));
  }
}

async function loadFields(collection) {
  const { fields, warnings } = JSON.parse(await call(`${collection}/fields`, SEARCH_TIMEOUT_MS));
  const columns = [
    ["Field", (it) => element("button", { type: "button", class: "field" }, code(it.name)), "text-id"],
    ["Types", (it) => it.types.join(", ")],
    ["Rows", (it) => whole(it.count), "number"],
  ];
  return [counted(fields.length, "field"), warnings, table(fields, columns)];
}

async function loadValues(collection, field) {
  const text = await call(`${collection}/facet`, SEARCH_TIMEOUT_MS, withFilter({ field }));
  // Each value is shown as it was written, because JavaScript would round a number.
  const written = [...text.matchAll(/\{"value":("(?:[^"\\]|\\.)*"|[^,]*),"count":/g)].map((match) => match[1]);
  const { values, distinct, warnings } = JSON.parse(text);
  const columns = [
    ["Value", (_, index) => code(written[index]), "text-id"],
    ["Rows", (it) => whole(it.count), "number"],
  ];
  const shown = values.length < distinct ? `, of which these ${whole(values.length)} are the commonest` : "";
  return [`${field} has ${counted(distinct, "value")}${shown}`, warnings, table(values, columns)];
}

function selectField({ target }) {
  const field = target.closest(".field")?.textContent;
  if (field !== undefined) survey("values", (collection) => loadValues(collection, field));
}

// Polling

function askForKey() {
  showBanner("warn", sessionStorage.getItem(KEY_ITEM) ? "That API key was refused" : "This cluster needs an API key");
  sessionStorage.removeItem(KEY_ITEM);
  byId("main").hidden = true;
  byId("key-form").hidden = false;
  byId("key").focus();
}

function useKey(event) {
  event.preventDefault();
  sessionStorage.setItem(KEY_ITEM, byId("key").value.trim());
  byId("key-form").reset();
  byId("key-form").hidden = true;
  poll();
}

function showSilence({ status, message }) {
  const since = state.heardAt ? [`What follows is from ${state.heardAt.toLocaleTimeString()}.`] : [];
  const sentences = [...since, "This page keeps trying."];
  if (status) showBanner("bad", "The coordinator cannot describe the cluster", [message, ...sentences]);
  else showBanner("bad", "The coordinator is unreachable", sentences);
  byId("main").classList.add("stale");
}

async function refresh() {
  const ask = async (path) => JSON.parse(await call(path, POLL_TIMEOUT_MS));
  const [cluster, listing] = await Promise.allSettled([ask("cluster"), ask("collections")]);
  if (cluster.reason?.status === 401) return askForKey();
  if (cluster.reason) return showSilence(cluster.reason);

  state.cluster = cluster.value;
  // In the order of the workers, so that one worker's marks line up from tile to tile.
  for (const { replicas } of state.cluster.shards) replicas.sort((left, right) => (left.worker < right.worker ? -1 : 1));
  state.collections = listing.value?.collections ?? state.collections;
  state.heardAt = new Date();
  showHealth(state.cluster, listing.reason ? [`The collections could not be listed: ${listing.reason.message}`] : []);
  showTraffic(state.cluster.traffic);
  showNodes(state.cluster);
  showCollections(state.collections);
  showShards();
  byId("main").classList.remove("stale");
  byId("main").hidden = false;
}

/** Goes on until a key is needed, and rests while nobody is looking. */
async function poll() {
  try {
    if (!document.hidden || !state.cluster) await refresh();
  } finally {
    if (byId("key-form").hidden) setTimeout(poll, POLL_MS);
  }
}

const legendEntry = ({ glyph, tone, words }) => element("span", {}, span(tone, glyph), ` ${words}`);
byId("legend").append(...Object.values(MARKS).map(legendEntry));
byId("served-by").textContent = `as seen by ${location.host}`;
byId("key-form").addEventListener("submit", useKey);
byId("only-troubled").addEventListener("change", showShards);
byId("shards").addEventListener("click", selectShard);
byId("search-by").addEventListener("change", showQueryField);
byId("search-form").addEventListener("submit", search);
byId("list-fields").addEventListener("click", () => survey("fields", loadFields));
byId("fields").addEventListener("click", selectField);
byId("collection").addEventListener("change", () => ["fields", "values", "fields-outcome"].forEach((id) => show(byId(id))));
showQueryField();
poll();
