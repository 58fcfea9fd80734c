/** Lends out a bounded number of costly things, made on demand, in the order of asking. */
export class Pool<Item> {
  readonly #create: () => Item;
  readonly #idle: Item[] = [];
  readonly #waiting: ((item: Item) => void)[] = [];
  #unmade: number;

  constructor(limit: number, create: () => Item) {
    this.#unmade = limit;
    this.#create = create;
  }

  /** Runs `work` with an item that nothing else is using. */
  async use<Result>(work: (item: Item) => Promise<Result>): Promise<Result> {
    const item = this.#idle.pop() ?? await this.#next();
    try {
      return await work(item);
    } finally {
      const waiter = this.#waiting.shift();
      if (waiter) waiter(item);
      else this.#idle.push(item);
    }
  }

  #next(): Item | Promise<Item> {
    if (this.#unmade === 0) return new Promise((resolve) => this.#waiting.push(resolve));
    this.#unmade--;
    return this.#create();
  }
}
