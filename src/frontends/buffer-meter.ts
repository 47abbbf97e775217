/** Counts the memory that all connections hold in large requests and unsent replies, against MAX_BUFFERED_MB. */
export class BufferMeter {
  totalBytes = 0;
  readonly #byAddress = new Map<string, number>();

  constructor(private readonly limitBytes: number) {}

  get isOver(): boolean {
    return this.totalBytes > this.limitBytes;
  }

  /** One address gets at most half, so that it cannot keep the others out. */
  hasRoom(address: string, bytes: number): boolean {
    return (
      this.totalBytes + bytes <= this.limitBytes && (this.#byAddress.get(address) ?? 0) + bytes <= this.limitBytes / 2
    );
  }

  /** A negative amount gives memory back. */
  add(address: string, bytes: number): void {
    const own = (this.#byAddress.get(address) ?? 0) + bytes;
    this.totalBytes += bytes;
    if (own === 0) this.#byAddress.delete(address);
    else this.#byAddress.set(address, own);
  }
}
