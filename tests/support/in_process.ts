import { execute } from "../../cli/execute.ts";
import { Terminal } from "../../cli/terminal.ts";

function channel(isTerminal) {
  const decoder = new TextDecoder();
  return {
    text: "",
    isTerminal: () => isTerminal,
    writeSync(bytes) {
      this.text += decoder.decode(bytes, { stream: true });
      return bytes.length;
    },
  };
}

/** Runs a command line in this process, which is seconds quicker under emulation. */
export async function cli(args, { signal = new AbortController().signal, terminal = false } = {}) {
  const [stdout, stderr] = [channel(terminal), channel(terminal)];
  const words = typeof args === "string" ? args.split(" ") : args.map(String);
  const { error } = console;
  console.error = (line) => stderr.text += `${line}\n`;
  try {
    const session = { terminal: new Terminal(stdout, stderr), signal, expectUserCode() {} };
    const code = await execute(words, session);
    return {
      code,
      stdout: stdout.text,
      stderr: stderr.text,
      get json() {
        return JSON.parse(stdout.text);
      },
    };
  } finally {
    console.error = error;
  }
}
