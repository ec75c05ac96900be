import type { SinkSettings } from '../../config/local/model.js';
import type { SinkSecrets } from '../../config/local/sinks.js';
import type { Plan } from '../../config/plan.js';
import type { AgentOptions } from '../../daemon/options.js';
import { openSink } from '../../daemon/sink-set.js';
import { systemClock } from '../../support/clock.js';
import { formatDuration } from '../../support/duration.js';
import { withFullStop } from '../../support/errors.js';
import { BUFFERS } from '../../wad/buffers.js';
import type { AgentStatus, SinkStatus } from '../../wad/status.js';
import { askAgent } from '../ask-agent.js';
import type { Check } from './check.js';

/** A test record would end up among the user's own, so none is sent. A running agent knows how delivery goes. */
export async function checkSinks(options: AgentOptions, plan: Plan, secrets: SinkSecrets): Promise<Check[]> {
  const sinks = plan.configuration.local?.sinks ?? [];
  if (sinks.length === 0) return [];
  const status = await askAgent(options.dataDir);
  const check = async (sink: SinkSettings): Promise<Check> => {
    const subject = `Sink ${sink.name}`;
    const fault = await (await openSink(sink, options, systemClock, () => secrets)).findFault();
    if (fault) return { subject, result: 'failed', finding: withFullStop(fault) };
    return { subject, ...judgeDelivery(sink.name, status) };
  };
  return Promise.all(sinks.map(check));
}

function judgeDelivery(name: string, status: AgentStatus | undefined): Omit<Check, 'subject'> {
  const own = status?.sinks?.filter((sink) => sink.name === name) ?? [];
  if (!status || own.length === 0)
    return {
      result: 'ok',
      finding: 'its settings are usable. No running agent sends to it, so delivery is not known.',
    };
  const isAboutIt = (problem: string): boolean =>
    [' ', ','].some((next) => problem.toLowerCase().includes(`the sink ${name.toLowerCase()}${next}`));
  const problems = status.problems.filter(isAboutIt);
  const result = problems.length > 0 ? 'failed' : own.some(({ dropped }) => dropped > 0) ? 'warning' : 'ok';
  return { result, finding: [...own.map(describeCounts), ...problems].join(' ') };
}

function describeCounts({ buffer, sent, waiting, dropped, backlogAgeSeconds }: SinkStatus): string {
  const age = waiting > 0 ? ` for up to ${formatDuration(backlogAgeSeconds)}` : '';
  return `${BUFFERS[buffer].element}: ${sent} sent, ${waiting} waiting${age}, ${dropped} dropped.`;
}
