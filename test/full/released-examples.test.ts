import { inject } from 'vitest';
import { describeReleasedExamples } from '../support/release-examples.js';

describeReleasedExamples(() => inject('bootstrapServers'));
