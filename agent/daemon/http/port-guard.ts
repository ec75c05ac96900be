import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { ChangeDetector } from '../../folders/change-detector.js';
import { readDocument } from '../../folders/document.js';
import { errorCode, errorMessage, inFile, InputError } from '../../support/errors.js';
import { isLoopback } from '../../support/network.js';
import { decodeText } from '../../support/text.js';
import type { AgentContext } from '../context.js';
import { HttpError } from './http-error.js';

const digest = (text: string): Buffer => createHash('sha256').update(text).digest();

/** Decides who may use the TCP port. The socket needs none of this: its file's permissions decide. */
export class PortGuard {
  private token: Buffer | undefined;
  private readonly needsToken: boolean;
  readonly detector: ChangeDetector;

  constructor(private readonly context: AgentContext) {
    const { listen, token, tokenFile } = context.options;
    this.needsToken = Boolean(token || tokenFile) || (listen !== undefined && !isLoopback(listen.host));
    this.token = token && !tokenFile ? digest(token) : undefined;
    this.detector = new ChangeDetector(tokenFile ? [tokenFile] : []);
  }

  /** While the file is unusable, nobody is let in. */
  async refresh(): Promise<void> {
    const { options, problems } = this.context;
    const { tokenFile } = options;
    if (!(await this.detector.changed()) || !tokenFile) return;
    try {
      const token = await inFile(tokenFile, async () =>
        decodeText(await readDocument(tokenFile)).text.trim(),
      );
      if (!token) throw new InputError(`${tokenFile} is empty`);
      this.token = digest(token);
      problems.clear('the token file');
    } catch (error) {
      this.token = undefined;
      this.detector.forget();
      // A name that leads to no file may be the token itself.
      const isMissing = errorCode((error as Error).cause) === 'ENOENT';
      const cause = isMissing ? 'there is no such file as --token-file names' : errorMessage(error);
      problems.report('the token file', `--listen refuses every request: ${cause}.`);
    }
  }

  check({ headers }: IncomingMessage): void {
    const isFromPage = headers.origin !== undefined || (headers['sec-fetch-site'] ?? 'none') !== 'none';
    if (isFromPage) throw new HttpError('forbidden', 'web pages may not use this port');
    if (this.needsToken) {
      const presented = /^Bearer +(.+)$/i.exec(headers.authorization ?? '')?.[1] ?? '';
      if (!this.token || !timingSafeEqual(digest(presented), this.token))
        throw new HttpError('no-token', 'send the token as Authorization: Bearer TOKEN');
    } else if (!isLoopback((headers.host ?? 'localhost').replace(/:\d+$/, ''))) {
      // A page can point a name of its own at this address.
      throw new HttpError('forbidden', 'address this port as localhost or 127.0.0.1');
    }
  }
}
