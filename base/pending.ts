/** `undefined` where the work is already done, so that the usual frame costs no promise. */
export type Pending = Promise<void> | undefined;
