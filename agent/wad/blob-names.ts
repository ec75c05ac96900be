/** Where a blob's content stays when its file is replaced or truncated. */
export function earlierBlobName(name: string, writtenMs: number): string {
  return `${name}.${new Date(writtenMs).toISOString().replace(/[-:]|\.\d+/g, '')}`;
}

/** The name of the file whose earlier content this is. Any other name comes back as it is. */
export function withoutEarlierMark(name: string): string {
  return name.replace(/\.\d{8}T\d{6}Z$/, '');
}
