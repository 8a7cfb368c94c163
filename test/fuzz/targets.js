import { gatewayTargets } from './gateway-targets.js';
import { messagingTargets } from './messaging-targets.js';
import { nodeTargets } from './node-targets.js';
import { textTargets } from './text-targets.js';
import { wireTargets } from './wire-targets.js';

export const TARGETS = { ...wireTargets, ...gatewayTargets, ...messagingTargets, ...textTargets, ...nodeTargets };
