import type { Command } from 'commander';
import type { CommandContext } from '../io/context.js';
import { addBroker } from './broker.js';
import { addConsume } from './consume.js';
import { addDoctor } from './doctor.js';
import { addGroups } from './groups.js';
import { addProduce } from './produce.js';
import { addReplay } from './replay.js';
import { addTopics } from './topics.js';

/** The subcommands, in the order that the help lists them. Each function registers one on the program. */
export const COMMANDS: readonly ((program: Command, context: CommandContext) => void)[] = [
  addProduce,
  addConsume,
  addTopics,
  addGroups,
  addReplay,
  addDoctor,
  addBroker,
];
