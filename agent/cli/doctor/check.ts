export interface Check {
  subject: string;
  result: 'ok' | 'warning' | 'failed' | 'skipped';
  finding: string;
  /** How to mend it. */
  remedy?: string;
}
