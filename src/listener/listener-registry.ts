import type { Kafka } from '../client/kafka.js';
import type { CloseOptions } from '../client/common/options.js';
import { ConfigError } from '../support/errors.js';
import { unknownName } from '../support/options.js';
import { ContainerGroup, ListenerContainer } from './container/container.js';
import type { ListenerEvents } from './callbacks/events.js';
import type { ContainerFactory, ListenerDefaults, ProducerDefaults } from './options/listener-options.js';
import {
  checkListenerOptions,
  mergeOptions,
  toListenerSettings,
  type ListenerDeclaration,
} from './settings/listener-settings.js';

export interface ListenerRegistryOptions {
  readonly kafka: Kafka;
  readonly events: ListenerEvents;
  readonly defaults: ListenerDefaults;
  readonly producer: ProducerDefaults;
  readonly factories: Readonly<Record<string, ContainerFactory>>;
}

/** Creates an application's listener containers from their declarations, and keeps them by id. */
export class ListenerRegistry {
  private readonly listeners = new Map<string, { container: ListenerContainer; owner: string }>();
  /** Listeners that were removed and have not finished stopping. */
  private readonly removedButRunning = new Set<ListenerContainer>();
  private unnamedCount = 0;

  constructor(private readonly context: ListenerRegistryOptions) {}

  /** Registers all declarations, or throws and registers none if one is invalid. */
  add(declarations: readonly ListenerDeclaration[]): ListenerContainer[] {
    const added = new Map<string, { container: ListenerContainer; owner: string }>();

    for (const declaration of declarations) {
      const { owner } = declaration;
      const container = this.toContainer(declaration);
      const existing = added.get(container.id) ?? this.listeners.get(container.id);

      if (existing) {
        throw new ConfigError(
          `The id "${container.id}" of ${owner} is taken by ${existing.owner}. Give each listener its own.`,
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
    this.removedButRunning.add(container);

    await container.stopAndRemove(options);
    this.removedButRunning.delete(container);
  }

  /** Includes the listeners that were removed and have not finished stopping. */
  allIncludingRemoved(): ListenerContainer[] {
    return [...this.all(), ...this.removedButRunning];
  }

  private toContainer(declaration: ListenerDeclaration): ListenerContainer {
    checkListenerOptions(declaration);

    const { factories, defaults, producer, events } = this.context;
    const { id = `listener#${this.unnamedCount++}`, containerFactory: name } = declaration.options;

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
      defaults: mergeOptions(defaults, factory),
    });

    return new ListenerContainer(settings, events.notifierFor(id));
  }
}
