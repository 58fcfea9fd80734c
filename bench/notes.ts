/** The values that a plugin noted under `name` in a log. */
export async function notesIn<Value>(log: string, name: string): Promise<Value[]> {
  const values: Value[] = [];
  let rest = "";
  // A soak's log is larger than a string may be.
  for await (const text of (await Deno.open(log)).readable.pipeThrough(new TextDecoderStream())) {
    const lines = (rest + text).split("\n");
    rest = lines.pop()!;
    for (const line of lines) {
      const value = JSON.parse(line).notes?.[name];
      if (value !== undefined) values.push(value);
    }
  }
  return values;
}
