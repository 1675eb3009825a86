// Checks each proof on the page with WebCrypto, and says what came of it.

const utf8 = (text) => new TextEncoder().encode(text);
const toBase64Url = (bytes) =>
  btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""))
    .replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
const fromBase64Url = (text) =>
  Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (c) => c.charCodeAt(0));
const formatHash = (bytes) =>
  "sha256:" + Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");

function require(condition, problem) {
  if (!condition) throw new Error(problem);
}

function parseHash(text) {
  require(/^sha256:[0-9a-f]{64}$/.test(text), "a hash is malformed");
  return text.slice("sha256:".length).match(/../g).map((pair) => parseInt(pair, 16));
}

async function sha256(...parts) {
  const bytes = Uint8Array.from(parts.flatMap((part) => [...part]));
  return new Uint8Array(await crypto.subtle.digest("SHA-256", bytes));
}

// RFC 8785, which takes its strings, numbers and order of keys from JavaScript.
function canonical(value) {
  if (Array.isArray(value)) return `[${value.map(canonical).join(",")}]`;
  if (value === null || typeof value !== "object") return JSON.stringify(value);
  const member = (key) => `${JSON.stringify(key)}:${canonical(value[key])}`;
  return `{${Object.keys(value).sort().map(member).join(",")}}`;
}

// RFC 9162, section 2.1.3.2. Indexes may be too large for the 32-bit operators.
async function rootOf(leafHash, index, size, path) {
  require(Number.isSafeInteger(index) && index >= 0 && index < size, "the entry lies outside the log");
  let [node, last, hash] = [BigInt(index), BigInt(size) - 1n, leafHash];
  for (const sibling of path.map(parseHash)) {
    require(last > 0n, "the path is too long");
    if (node % 2n === 1n || node === last) {
      hash = await sha256([1], sibling, hash);
      while (node % 2n === 0n && node > 0n) [node, last] = [node / 2n, last / 2n];
    } else {
      hash = await sha256([1], hash, sibling);
    }
    [node, last] = [node / 2n, last / 2n];
  }
  require(last === 0n, "the path is too short");
  return formatHash(hash);
}

// Checks a detached ES256 JWS over `data`, and returns the fingerprint of the key that made it.
async function checkSignature(keys, purpose, { data, signature }, what) {
  const [header, , value] = signature.split(".");
  const { alg, kid } = JSON.parse(new TextDecoder().decode(fromBase64Url(header)));
  const jwk = keys.find((key) => key.kid === kid && key.purpose === purpose);
  require(jwk && alg === "ES256", `${what} is not signed by a ${purpose} key of this registry`);
  const algorithm = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
  const key = await crypto.subtle.importKey(
    "jwk", { kty: jwk.kty, crv: jwk.crv, x: jwk.x, y: jwk.y }, algorithm, true, ["verify"]);
  const signed = utf8(`${header}.${toBase64Url(utf8(canonical(data)))}`);
  require(await crypto.subtle.verify(algorithm, key, fromBase64Url(value), signed),
    `the signature on ${what} is wrong`);
  return formatHash(await sha256(new Uint8Array(await crypto.subtle.exportKey("spki", key))));
}

// Throws unless the proof holds. `status` is what the page claims of the agent now, if anything.
async function check(element, keys, status) {
  const evidence = JSON.parse(element.dataset.evidence);
  const { log_entry: entry, proof, status_proof: statusProof } = evidence;
  const head = proof.tree_head;
  const leafHash = await sha256([0], utf8(canonical(entry)));
  const signer = await checkSignature(keys, "log", head, "the tree head");
  require(await rootOf(leafHash, proof.leaf_index, head.data.tree_size, proof.path) === head.data.root_hash,
    "the entry and its path do not lead to the signed root");
  const { signature, ...data } = entry;
  await checkSignature(keys, "log", { data, signature }, "the entry");
  const event = entry.payload.producer.event;
  require(event.ansId === element.dataset.agent && event.ansName === element.dataset.name,
    "the entry is another agent's");
  element.querySelector(".signer").textContent = signer;
  if (!status) return;

  const badge = { data: evidence.attestation, signature: evidence.attestation_signature };
  await checkSignature(keys, "badge", badge, "the badge");
  require(badge.data.leaf_hash === formatHash(leafHash), "the badge is another entry's");
  await checkSignature(keys, "badge", statusProof, "the status");
  require(statusProof.data.leaf_hash === formatHash(leafHash), "the signed status is another entry's");
  require(statusProof.data.status === status, "the signed status is not the one shown");
  require(statusProof.data.exp * 1000 > Date.now(),
    "the signed status is out of date. Reload the page, and check this device's clock");
}

function report(element, outcome, headline, detail) {
  const strong = document.createElement("strong");
  strong.textContent = headline;
  element.querySelector(".outcome").replaceChildren(strong, " ", detail);
  element.dataset.outcome = outcome;
}

async function fetchKeys() {
  require(crypto.subtle, "This browser offers cryptography only to pages served over HTTPS.");
  try {
    // A cached set may be from before a rotation.
    const response = await fetch(new URL("../v1/keys", import.meta.url), { cache: "no-cache" });
    return [...(await response.json()).keys];
  } catch {
    throw new Error("The log's keys could not be fetched.");
  }
}

async function checkAll(elements) {
  let keys;
  try {
    keys = await fetchKeys();
  } catch (error) {
    for (const element of elements) report(element, "unchecked", "Not checked.", error.message);
    return;
  }
  const verdict = document.getElementById("verdict");
  const { status } = verdict.dataset;
  for (const element of elements) {
    try {
      await check(element, keys, status);
      report(element, "verified", "Checked in your browser.", status
        ? "The status is freshly signed, and its entry is in the log."
        : "This event is in the signed log.");
    } catch (error) {
      verdict.hidden = true;
      document.getElementById("alarm").hidden = false;
      report(element, "failed", "Proof failed:", `${error.message}.`);
    }
  }
}

const proofs = document.querySelectorAll(".proof");
if (proofs.length > 0) checkAll(proofs);
