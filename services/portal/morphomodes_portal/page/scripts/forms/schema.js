// The parameters of the API's calls, from its OpenAPI document: the one place for defaults, limits and descriptions.

import { call } from "../api.js";

// The page sets these itself, or has no use for them.
const NOT_ASKED = ["project", "tags", "metadata", "preset", "datasets", "labels", "filename", "source", "sha256", "accept_empty"];

let known = null;

/** All but `presets` are lists of parameters. That holds values by parameter, under each preset's name. */
export async function parameterSchemas(signal) {
  known ??= describe(await call("GET", "openapi.json", { signal }));
  return known;
}

function describe({ paths, components }) {
  const resolve = (schema) => (schema.$ref ? components.schemas[schema.$ref.split("/").pop()] : schema);
  const query = paths["/v1/inspections"].post.parameters.filter((each) => each.in === "query" && each.name !== "name");
  const bodyOf = (path) => resolve(paths[path].post.requestBody.content["application/json"].schema).properties;
  const [properties, fates] = [bodyOf("/v1/runs"), bodyOf("/v1/flows/{id}/fates")];
  const onePosition = { ...fates.positions.items, description: "x, y and z in the coordinates of the tracks." };

  function parameter([name, schema]) {
    const rule = resolve(schema.anyOf?.find((option) => option.type !== "null") ?? schema);
    const choices = rule.enum ?? (rule.const && [rule.const]);
    return { ...rule, name, choices, description: schema.description ?? "", default: schema.default ?? null };
  }

  const asked = (entries) => entries.filter(([name]) => !NOT_ASKED.includes(name)).map(parameter);
  return {
    reading: asked(query.map(({ name, schema }) => [name, schema])),
    run: asked(Object.entries(properties)),
    study: asked(Object.entries(bodyOf("/v1/studies"))),
    fates: asked(Object.entries({ ...fates, positions: onePosition })),
    rates: asked(paths["/v1/flows/{id}/rates"].get.parameters.map(({ name, schema }) => [name, schema])),
    presets: properties.preset["x-presets"] ?? {},
  };
}
