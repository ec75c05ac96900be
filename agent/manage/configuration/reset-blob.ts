// What `config reset` writes. There is no I/O here.
import type { ControlDocument } from '../../config/control/document.js';
import { isSameButForExtras } from '../../config/control/precedence.js';
import type { HeartbeatDocument } from '../../config/heartbeat-document.js';
import { settingsOf } from '../../config/model.js';

/**
 * WAD's clients cannot read a blob without settings, so the present ones stay on show until the agent publishes
 * its own. An agent without `reset-mark` gives way only to settings that it remembers. Where its heartbeat does not show
 * that it remembers these, the blob goes without, which every release understands.
 */
export function resetBlob(
  document: ControlDocument | undefined,
  heartbeat: HeartbeatDocument | undefined,
): ControlDocument {
  const present = document?.settings ?? document?.shownAfterReset;
  const reset = { transfers: [], searches: document?.searches, isDefault: true };
  if (!heartbeat) return { ...reset, shownAfterReset: present };
  const running = settingsOf(heartbeat.configuration);
  const isOverridden = heartbeat.status.configSource === 'control-blob';
  if (heartbeat.capabilities.includes('reset-mark'))
    return {
      ...reset,
      shownAfterReset: isOverridden || document?.isDefault ? (present ?? running) : running,
    };
  const isSafe = present && (isOverridden ? isSameButForExtras(present, running) : document?.isDefault);
  return isSafe ? { ...reset, shownAfterReset: present } : reset;
}
