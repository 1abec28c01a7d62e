// A stand-in for the server's half of Grafana's InfluxDB data source, which is Go and has no npm package.
// It asks InfluxDB, and shapes the reply into data frames as that source does.
const { createDataFrame } = require("@grafana/data");

async function ask(url, database, text) {
  const body = new URLSearchParams({ q: text, db: database, epoch: "ms" });
  const reply = await (await fetch(`${url}/query`, { method: "POST", body })).json();
  const result = reply.results?.[0] ?? reply;
  if (result.error) throw new Error(`InfluxDB refused ${text}: ${result.error}`);
  return (result.series ?? []).filter((series) => series.values);
}

function field(name, values, shownAs, labels) {
  const type = typeof (values.find((value) => value !== null) ?? 0);
  return { name, type, values, labels, config: { displayNameFromDS: shownAs } };
}

const times = (rows) => ({ name: "Time", type: "time", values: rows.map((row) => row[0]) });

/** One frame: the time, the tags of GROUP BY, then the columns. */
function asTable(found) {
  if (!found.length) return [];
  const rows = found.flatMap((series) => series.values);
  const tag = (key) => found.flatMap((series) => series.values.map(() => series.tags[key]));
  const tags = Object.keys(found[0].tags ?? {}).map((key) => field(key, tag(key), key));
  const columns = found[0].columns.map((name, index) => field(name, rows.map((row) => row[index]), name));
  return [createDataFrame({ name: found[0].name, fields: [times(rows), ...tags, ...columns.slice(1)] })];
}

/** A frame for each column of each series, named by the alias. */
function asSeries(found, alias) {
  return found.flatMap(({ name: measurement, tags = {}, columns, values: rows }) =>
    columns.slice(1).map((column, index) => {
      const part = (whole, word) => (word === "col" ? column : (tags[word.replace(/^tag_/, "")] ?? whole));
      const name = alias ? alias.replace(/\$([\w-]+)/g, part) : `${measurement}.${column}`;
      const values = rows.map((row) => row[index + 1]);
      return createDataFrame({ name, fields: [times(rows), field("Value", values, name, tags)] });
    }),
  );
}

async function frames(url, database, target, text, range) {
  const filter = `time >= ${+range.from}ms and time <= ${+range.to}ms`;
  const found = await ask(url, database, text.replaceAll("$timeFilter", filter));
  const shaped = target.resultFormat === "table" ? asTable(found) : asSeries(found, target.alias);
  return shaped.map((frame) => ({ ...frame, refId: target.refId }));
}

module.exports = { ask, frames };
