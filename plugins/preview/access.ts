/** Who may look. */
export interface Access {
  /** The address or name that the server listens on. */
  readonly host: string;
  /** What every request has to carry, if anything. */
  readonly token: string | undefined;
}

/** Whether only this machine can reach an address or name. IPv6 may stand in brackets. */
function isLoopback(host: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|::1|\[::1\])$/i.test(host);
}

/** Anyone on the network could watch, so any address but loopback gets a token. */
export function accessFor(host: string, token: string | undefined): Access {
  if (token !== undefined || isLoopback(host)) return { host, token };
  const random = crypto.getRandomValues(new Uint8Array(16));
  return { host, token: Array.from(random, (byte) => byte.toString(16).padStart(2, "0")).join("") };
}

/** Takes as long for a near miss as for a wild guess. */
function isSameSecret(given: string, secret: string): boolean {
  let difference = given.length ^ secret.length;
  for (let at = 0; at < secret.length; at++) {
    difference |= given.charCodeAt(at) ^ secret.charCodeAt(at);
  }
  return difference === 0;
}

/** Why a request is refused, or `undefined` when it may be served. */
export function refusalOf(access: Access, headers: Headers, query: URLSearchParams) {
  // A web site can point its own name at 127.0.0.1, but cannot hide that name from us.
  // Only old clients that are no browsers send no name at all.
  const name = (headers.get("host") ?? "localhost").replace(/:\d+$/, "");
  if (isLoopback(access.host) && !isLoopback(name)) {
    return "This preview answers only to localhost. Use the address that v4cap printed.";
  }
  if (access.token === undefined) return undefined;
  const given = query.get("token") ??
    /^Bearer (.*)$/i.exec(headers.get("authorization") ?? "")?.[1];
  if (isSameSecret(given ?? "", access.token)) return undefined;
  return "This preview needs its token. Use the whole address that v4cap printed.";
}

function networkAddress(): string {
  const addresses = Deno.networkInterfaces().filter(({ family }) => family === "IPv4");
  return addresses.find(({ address }) => !isLoopback(address))?.address ?? "127.0.0.1";
}

/** The page's address. A server on every interface is named by the first that others can reach. */
export function addressOf({ host, token }: Access, port: number): string {
  const name = host === "0.0.0.0" || host === "::" ? networkAddress() : host;
  const query = token === undefined ? "" : `?token=${encodeURIComponent(token)}`;
  return `http://${name.includes(":") ? `[${name}]` : name}:${port}/${query}`;
}
