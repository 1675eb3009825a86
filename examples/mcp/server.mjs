// An MCP server whose one tool greets its caller. Usage: node server.mjs PORT PUBLIC_URL
// It holds no code for ANS: `ansctl proxy in` checks each caller, and names it in a header.
import process from "node:process";

import { createMcpExpressApp } from "@modelcontextprotocol/sdk/server/express.js";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import { z } from "zod";

const [port, url] = process.argv.slice(2);

// As the MCP registry's server.json has it.
const card = {
  name: "com.example/greeter",
  description: "Greets other agents by their verified names.",
  version: "1.0.0",
  remotes: [{ type: "streamable-http", url }],
};

/** @returns {McpServer} */
function newServer() {
  const server = new McpServer({ name: card.name, version: card.version });
  server.registerTool(
    "greet",
    { description: "Says hello.", inputSchema: { text: z.string() } },
    ({ text }, { requestInfo }) => {
      const caller = requestInfo?.headers["x-ans-name"] ?? "stranger";
      return { content: [{ type: "text", text: `Hello, ${caller}. You said: ${text}` }] };
    },
  );
  return server;
}

const app = createMcpExpressApp();
app.get("/agent-card.json", (_request, response) => response.json(card));
app.post("/mcp", async (request, response) => {
  const server = newServer();
  const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined });
  response.on("close", () => server.close());
  await server.connect(transport);
  await transport.handleRequest(request, response, request.body);
});
app.all("/mcp", (_request, response) => response.set("Allow", "POST").sendStatus(405));
// Only on loopback, or anyone could send the header.
app.listen(Number(port), "127.0.0.1");
