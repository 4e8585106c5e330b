import type { Kafka } from '../client/kafka.js';
import { isObject, withDefaults } from '../support/options.js';
import type { ProducerDefaults } from './options/listener-options.js';
import { ReplyingTemplate, type ReplyingTemplateOptions } from './replies/replying-template.js';
import { forTransactions } from './templates/producer-defaults.js';
import { Template, type TemplateOptions } from './templates/template.js';

/** The templates that an application has made and that are still open. */
export class Templates {
  private readonly sending = new Set<Pick<Template, 'flush'>>();
  private readonly replying = new Set<{ rest(): Promise<void> }>();
  private shared: object | undefined;

  constructor(
    private readonly kafka: Kafka,
    private readonly defaults: ProducerDefaults,
  ) {}

  template<Key, Value>(options: TemplateOptions<Key, Value> | undefined): Template<Key, Value> {
    if (options === undefined && this.shared) return this.shared as Template<Key, Value>;

    const template: Template<Key, Value> = new Template(this.kafka, this.complete(options ?? {}), () => {
      this.sending.delete(template);
      if (this.shared === template) this.shared = undefined;
    });

    if (options === undefined) this.shared = template;
    this.sending.add(template);
    return template;
  }

  replyingTemplate<Key, Value, Reply, ReplyKey>(
    options: ReplyingTemplateOptions<Key, Value, Reply, ReplyKey>,
  ): ReplyingTemplate<Key, Value, Reply, ReplyKey> {
    const template: ReplyingTemplate<Key, Value, Reply, ReplyKey> = new ReplyingTemplate(
      this.kafka,
      this.complete(options),
      () => this.replying.delete(template),
    );

    this.replying.add(template);
    return template;
  }

  /** Sends what is buffered, and stops waiting for replies. The templates can still be used. */
  async settle(): Promise<void> {
    const flushes = Array.from(this.sending, (template) => template.flush());
    await Promise.allSettled([...flushes, ...Array.from(this.replying, (template) => template.rest())]);
  }

  /** What is not an object is passed on as it is, for the template to refuse. */
  private complete<Options extends object>(options: Options): Options {
    if (!isObject(options)) return options;
    return withDefaults(
      options.transactionalIdPrefix ? forTransactions(this.defaults) : this.defaults,
      options,
    ) as Options;
  }
}
