/** A writer that holds lines or counters. */
export interface Unfinished {
  /** For a process that has nothing else left to do. */
  finish(): Promise<void> | void;
  /** For `process.exit()` and uncaught exceptions, after which the event loop does not turn again. */
  finishBlocking(): void;
}

/** The writers to finish when the process ends. Each is here only while it holds something. */
class UnfinishedWriters extends Set<Unfinished> {
  private isListening = false;
  private isExiting = false;

  listen(): void {
    if (this.isListening) return;
    this.isListening = true;
    process.on('beforeExit', () => void this.finish());
    process.on('exit', () => {
      this.isExiting = true;
      for (const writer of this) writer.finishBlocking();
    });
  }

  /** Called with each line. One logged from an `exit` listener that runs after ours has to go at once. */
  hold(writer: Unfinished): void {
    if (this.isExiting) writer.finishBlocking();
    else this.add(writer);
  }

  async finish(): Promise<void> {
    await Promise.all([...this].map(async (writer) => writer.finish()));
  }
}

export const unfinished = new UnfinishedWriters();
