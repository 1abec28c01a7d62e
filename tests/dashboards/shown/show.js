// Reads one request a line, and answers each with a dashboard's values as Grafana would show them.
// Grafana's own code fills in variables, chooses intervals, transforms, overrides, reduces, maps and formats.
require("./browser.js");
const readline = require("node:readline");
const data = require("@grafana/data");
const scenes = require("@grafana/scenes");
const { lastValueFrom } = require("rxjs");
const influx = require("./influx.js");

const POINTS_ACROSS = 1000;
const theme = data.createTheme();
const COLOURS = new Map(["green", "blue", "orange", "red"].map((name) => [theme.visualization.getColorByName(name), name]));

// Grafana's application fills these two registries, so the packages come with them empty.
data.standardTransformersRegistry.setInit(() =>
  [...new Set(Object.values(data.standardTransformers))].map((one) => ({ id: one.id, name: one.name, transformation: one })),
);
const PROCESSORS = {
  unit: data.stringOverrideProcessor,
  noValue: data.stringOverrideProcessor,
  displayName: data.displayNameOverrideProcessor,
  decimals: data.numberOverrideProcessor,
  min: data.numberOverrideProcessor,
  max: data.numberOverrideProcessor,
  mappings: data.valueMappingsOverrideProcessor,
  thresholds: data.thresholdsOverrideProcessor,
  links: data.dataLinksOverrideProcessor,
  color: data.identityOverrideProcessor,
};
const FOR_NUMBERS = ["decimals", "min", "max"];
const fieldConfigRegistry = new data.FieldConfigOptionsRegistry(() =>
  Object.entries(PROCESSORS).map(([id, process]) => {
    const shouldApply = (field) => (FOR_NUMBERS.includes(id) ? field.type === "number" : true);
    return { id, name: id, path: id, process, shouldApply, settings: { expandTemplateVars: id === "displayName" } };
  }),
);

function sceneOf(variables, from, to) {
  return new scenes.EmbeddedScene({
    $timeRange: new scenes.SceneTimeRange({ from, to, timeZone: "utc" }),
    $variables: new scenes.SceneVariableSet({ variables: variables.map((variable) => variable.clone()) }),
    body: new scenes.SceneCanvasText({ text: "" }),
  });
}

/** Each variable with what it offers, set to the request's choice or to what the dashboard opens on. */
async function variablesOf({ board, url, databases, chosen }) {
  const variables = [];
  for (const { name, query, datasource, multi, includeAll, allValue, current } of board.templating.list) {
    const text = scenes.sceneGraph.interpolate(sceneOf(variables, "now-1h", "now"), query);
    const found = await influx.ask(url, databases[datasource.uid], text);
    const offered = [...new Set(found.flatMap((series) => series.values.map((row) => row[1])))].sort();
    const value = chosen[name] ?? current?.value ?? offered[0] ?? "";
    const options = offered.map((one) => ({ label: one, value: one }));
    variables.push(new scenes.CustomVariable({ name, value, text: value, options, isMulti: multi, includeAll, allValue }));
  }
  return variables;
}

function cell(shown) {
  return { text: data.formattedValueToString(shown), colour: COLOURS.get(shown.color) ?? shown.color };
}

function column(field, frame, frames) {
  const cells = field.values.map((value, valueRowIndex) => {
    const links = field.config.links?.length ? field.getLinks({ valueRowIndex }).map((link) => link.href) : undefined;
    return { value, ...cell(field.display(value)), links };
  });
  return { name: data.getFieldDisplayName(field, frame, frames), cells };
}

async function showPanel(panel, request, variables) {
  // A panel's own range gives way to a range of fixed times.
  const from = panel.timeFrom && request.from.startsWith("now") ? `now-${panel.timeFrom}` : request.from;
  const scene = sceneOf(variables, from, request.to);
  const range = scene.state.$timeRange.state.value;
  const replaceVariables = (text, scoped, format) => scenes.sceneGraph.interpolate(scene, text, scoped, format);
  const step = { __interval: { value: data.rangeUtil.calculateInterval(range, POINTS_ACROSS, panel.interval).interval } };
  const database = request.databases[panel.datasource.uid];
  const asked = panel.targets.map((one) => influx.frames(request.url, database, one, replaceVariables(one.query, step), range));
  const answered = (await Promise.all(asked)).flat();
  const transformed = await lastValueFrom(data.transformDataFrame(panel.transformations ?? [], answered));
  const fieldConfig = { defaults: {}, overrides: [], ...panel.fieldConfig };
  for (const { id } of fieldConfig.overrides.flatMap((override) => override.properties)) {
    if (!(id in PROCESSORS)) throw new Error(`${panel.title} overrides ${id}, which this check does not know`);
  }
  // As Grafana does when it loads a dashboard.
  if (fieldConfig.defaults.thresholds) fieldConfig.defaults.thresholds.steps[0].value = -Infinity;
  const common = { fieldConfig, replaceVariables, theme, timeZone: "utc" };
  const frames = data.applyFieldOverrides({ ...common, data: transformed, fieldConfigRegistry });
  const reduceOptions = panel.options?.reduceOptions;
  return {
    from_ms: +range.from,
    to_ms: +range.to,
    frames: frames.map((frame) => frame.fields.map((field) => column(field, frame, frames))),
    figures: reduceOptions && data.getFieldDisplayValues({ ...common, data: frames, reduceOptions }).map((one) => cell(one.display)),
  };
}

async function show(request) {
  const variables = await variablesOf(request);
  const panels = {};
  for (const panel of request.board.panels) panels[panel.title] = await showPanel(panel, request, variables);
  const offered = variables.map(({ state }) => [state.name, state.options.map((option) => option.value)]);
  return { offered: Object.fromEntries(offered), panels };
}

(async () => {
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const answer = await show(JSON.parse(line)).catch((error) => ({ error: error.stack }));
    process.stdout.write(`${JSON.stringify(answer)}\n`);
  }
  process.exit();
})();
