// Prints the answer of an MCP server's tool `greet`. Usage: node client.mjs URL TEXT
// With the URL of `ansctl proxy out`, it calls as an ANS agent, and reaches only a verified one.
import process from "node:process";
import { URL } from "node:url";

import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";

const [url, text] = process.argv.slice(2);
const client = new Client({ name: "caller", version: "1.0.0" });
try {
  await client.connect(new StreamableHTTPClientTransport(new URL(url)));
  const { content } = await client.callTool({ name: "greet", arguments: { text } });
  process.stdout.write(`${content[0].text}\n`);
} catch (error) {
  process.stderr.write(`${error}\n`);
  process.exitCode = 1;
} finally {
  await client.close();
}
