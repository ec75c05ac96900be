/** How far a request has got. It is saved, so that a restart goes on from here. */
export interface RangeProgress {
  itemCount: number;
  /** The first sequence of each segment that is done. */
  finishedSegments: number[];
  /** Of a search: the same for each segment that is known to hold no match. */
  searchedSegments?: number[];
  save(): Promise<void>;
}
