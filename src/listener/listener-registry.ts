import type { Kafka } from '../client/kafka.js';
import type { CloseOptions } from '../client/common/options.js';
import { ConfigError } from '../support/errors.js';
import { unknownName } from '../support/options.js';
import { ContainerGroup, ListenerContainer } from './container/container.js';
import type { Events } from './callbacks/events.js';
import type { ContainerFactory, ListenerDefaults, ProducerDefaults } from './options/listener-options.js';
import {
  checkListenerOptions,
  layer,
  toListenerSettings,
  type Declaration,
} from './settings/listener-settings.js';

export interface RegistryContext {
  readonly kafka: Kafka;
  readonly events: Events;
  readonly defaults: ListenerDefaults;
  readonly producer: ProducerDefaults;
  readonly factories: Readonly<Record<string, ContainerFactory>>;
}

/** An application's listeners, by id. */
export class Registry {
  private readonly listeners = new Map<string, { container: ListenerContainer; owner: string }>();
  /** Those that were removed, and have yet to stop. */
  private readonly leaving = new Set<ListenerContainer>();
  private unnamed = 0;

  constructor(private readonly context: RegistryContext) {}

  /** All of them, or on a mistake none. */
  add(declarations: readonly Declaration[]): ListenerContainer[] {
    const added = new Map<string, { container: ListenerContainer; owner: string }>();

    for (const declaration of declarations) {
      const { owner } = declaration;
      const container = this.toContainer(declaration);
      const holder = added.get(container.id) ?? this.listeners.get(container.id);

      if (holder) {
        throw new ConfigError(
          `The id "${container.id}" of ${owner} is taken by ${holder.owner}. Give each listener its own.`,
        );
      }

      added.set(container.id, { container, owner });
    }

    for (const [id, listener] of added) this.listeners.set(id, listener);
    return Array.from(added.values(), ({ container }) => container);
  }

  get(id: string): ListenerContainer {
    const listener = this.listeners.get(id);
    if (!listener) throw unknownName('There is no listener', String(id), [...this.listeners.keys()]);
    return listener.container;
  }

  all(): ListenerContainer[] {
    return Array.from(this.listeners.values(), ({ container }) => container);
  }

  group(name: string): ContainerGroup {
    const members = this.all().filter(({ containerGroup }) => containerGroup === name);
    if (members.length > 0) return new ContainerGroup(members);

    const known = this.all().flatMap(({ containerGroup }) => containerGroup ?? []);
    throw unknownName('There is no container group', String(name), known);
  }

  async remove(container: ListenerContainer, options: CloseOptions): Promise<void> {
    this.listeners.delete(container.id);
    this.leaving.add(container);

    await container.retire(options);
    this.leaving.delete(container);
  }

  /** Also those that were removed and have yet to stop. */
  stoppable(): ListenerContainer[] {
    return [...this.all(), ...this.leaving];
  }

  private toContainer(declaration: Declaration): ListenerContainer {
    checkListenerOptions(declaration);

    const { factories, defaults, producer, events } = this.context;
    const { id = `listener#${this.unnamed++}`, containerFactory: name } = declaration.options;

    if (name !== undefined && !Object.hasOwn(factories, name))
      throw unknownName(
        `${declaration.owner} names the unknown container factory`,
        name,
        Object.keys(factories),
      );

    const { kafka = this.context.kafka, ...factory } = name === undefined ? {} : factories[name]!;
    const settings = toListenerSettings(declaration, {
      kafka,
      id,
      producer,
      defaults: layer(defaults, factory),
    });

    return new ListenerContainer(settings, events.notifierFor(id));
  }
}
