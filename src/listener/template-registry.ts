import type { Kafka } from '../client/kafka.js';
import { isObject, withDefaults } from '../support/options.js';
import type { ProducerDefaults } from './options/listener-options.js';
import { ReplyingTemplate, type ReplyingTemplateOptions } from './replies/replying-template.js';
import { forTransactions } from './templates/producer-defaults.js';
import { Template, type TemplateOptions } from './templates/template.js';

/** Creates an application's templates, and tracks the open ones so that `app.stop()` can flush them. */
export class TemplateRegistry {
  private readonly templates = new Set<Pick<Template, 'flush'>>();
  private readonly replyingTemplates = new Set<{ stopReading(): Promise<void> }>();
  private defaultTemplate: object | undefined;

  constructor(
    private readonly kafka: Kafka,
    private readonly defaults: ProducerDefaults,
  ) {}

  template<Key, Value>(options: TemplateOptions<Key, Value> | undefined): Template<Key, Value> {
    if (options === undefined && this.defaultTemplate) return this.defaultTemplate as Template<Key, Value>;

    const template: Template<Key, Value> = new Template(this.kafka, this.applyDefaults(options ?? {}), () => {
      this.templates.delete(template);
      if (this.defaultTemplate === template) this.defaultTemplate = undefined;
    });

    if (options === undefined) this.defaultTemplate = template;
    this.templates.add(template);
    return template;
  }

  replyingTemplate<Key, Value, Reply, ReplyKey>(
    options: ReplyingTemplateOptions<Key, Value, Reply, ReplyKey>,
  ): ReplyingTemplate<Key, Value, Reply, ReplyKey> {
    const template: ReplyingTemplate<Key, Value, Reply, ReplyKey> = new ReplyingTemplate(
      this.kafka,
      this.applyDefaults(options),
      () => this.replyingTemplates.delete(template),
    );

    this.replyingTemplates.add(template);
    return template;
  }

  /** Flushes the templates, and rejects the requests that are waiting for a reply. The templates remain usable. */
  async flushAndStopReading(): Promise<void> {
    const flushes = Array.from(this.templates, (template) => template.flush());
    await Promise.allSettled([
      ...flushes,
      ...Array.from(this.replyingTemplates, (template) => template.stopReading()),
    ]);
  }

  /**
   * Applies the application's producer defaults. A non-object is returned unchanged, for the template's validation to
   * reject.
   */
  private applyDefaults<Options extends object>(options: Options): Options {
    if (!isObject(options)) return options;
    return withDefaults(
      options.transactionalIdPrefix ? forTransactions(this.defaults) : this.defaults,
      options,
    ) as Options;
  }
}
