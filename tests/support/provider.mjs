// npm's oidc-provider with one client, and a form that asks for no password. provider.py starts it.

import { appendFileSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";

const read = () => JSON.parse(readFileSync("provider.json"));
const { library, issuer, client, audience, keys } = read();
const { default: Provider } = await import(library);

const FORM = `<!doctype html><title>Provider</title><link rel="icon" href="data:,">
<form method="post"><label>Account <input name="account"></label>
<button>Continue</button> <button name="refuse" value="yes">Refuse</button></form>`;

const provider = new Provider(issuer, {
  clients: [client],
  jwks: { keys },
  cookies: { keys: [issuer] },
  pkce: { required: () => true },
  claims: { openid: ["sub"], profile: ["preferred_username", "groups"], email: ["email"] },
  findAccount: (_, sub) => read().accounts[sub] && { accountId: sub, claims: () => ({ sub, ...read().accounts[sub] }) },
  extraTokenClaims: (_, token) => read().accounts[token.accountId],
  renderError: (context, error) => (context.body = error),
  features: {
    devInteractions: { enabled: false },
    // A token that names no resource is opaque.
    resourceIndicators: { getResourceServerInfo: () => ({ scope: "api", audience, accessTokenFormat: "jwt" }) },
  },
});

async function interact(request, response) {
  const { params } = await provider.interactionDetails(request, response);
  if (request.method === "GET") return response.setHeader("Content-Type", "text/html").end(FORM);
  const form = new URLSearchParams(await text(request));
  if (form.has("refuse")) return provider.interactionFinished(request, response, { error: "access_denied" });
  const accountId = form.get("account");
  const grant = new provider.Grant({ accountId, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  if (params.resource) grant.addResourceScope(params.resource, "api");
  const result = { login: { accountId }, consent: { grantId: await grant.save() } };
  return provider.interactionFinished(request, response, result);
}

const answer = provider.callback();
const { hostname, port } = new URL(issuer);
createServer((request, response) => {
  appendFileSync("requests", `${request.url}\n`);
  if (!request.url.startsWith("/interaction/")) return answer(request, response);
  return interact(request, response).catch((error) => response.writeHead(400).end(String(error)));
}).listen(port, hostname);
