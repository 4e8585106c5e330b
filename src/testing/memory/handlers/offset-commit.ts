import { OffsetCommit } from '../../../protocol/apis/index.js';
import { defineHandler } from '../requests/api-handler.js';
import { commitOffsets } from '../requests/commit-offsets.js';

export const offsetCommit = defineHandler(OffsetCommit, (request, context) =>
  commitOffsets(request, context),
);
