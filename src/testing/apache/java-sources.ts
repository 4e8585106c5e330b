/** The Java classes that launch Kafka and ZooKeeper. They are strings, so that a bundler has no extra files to copy. */
import { usesZooKeeper } from './version.js';

/** The principal of clients on the INTERNAL and CONTROLLER listeners when ACLs are on. */
export const SUPER_USER = 'embedded-kafka';

/** What ZooKeeper logs once brokers may connect. */
export const ZOOKEEPER_READY = 'ZooKeeper is ready';

/**
 * Returns the sources by class name. They always include `KlammBroker`, whose arguments are a properties file and a
 * cluster id.
 */
export function javaSourcesFor(version: string): Record<string, string> {
  return usesZooKeeper(version)
    ? { KlammProcess, KlammBroker: zooKeeperBroker, KlammZooKeeper, KlammSuperUser: zooKeeperSuperUser }
    : { KlammProcess, KlammBroker: kraftBroker, KlammSuperUser: kraftSuperUser };
}

const KlammProcess = `
import java.io.*;
import java.util.Properties;

final class KlammProcess {
  interface Body { void run(Properties properties) throws Exception; }

  static void run(String propertiesFile, Body body) {
    Thread watcher = new Thread(KlammProcess::obeyParent, "klamm-parent-watcher");
    watcher.setDaemon(true);
    watcher.start();

    try (InputStream file = new FileInputStream(propertiesFile)) {
      Properties properties = new Properties();
      properties.load(file);
      body.run(properties);
    } catch (Throwable error) {
      error.printStackTrace();
      Runtime.getRuntime().halt(1);
    }
  }

  // A byte on standard input asks for a graceful exit. Its end means that the parent is gone.
  private static void obeyParent() {
    try {
      while (System.in.read() >= 0) new Thread(() -> System.exit(0)).start();
    } catch (IOException broken) {
      // A broken pipe means the same as a closed one.
    }
    Runtime.getRuntime().halt(1);
  }
}
`;

const kraftBroker = `
import java.io.File;

public final class KlammBroker {
  public static void main(String[] args) {
    KlammProcess.run(args[0], properties -> {
      // Formatting here saves starting a second JVM.
      File firstDirectory = new File(properties.getProperty("log.dirs").split(",")[0]);
      if (!new File(firstDirectory, "meta.properties").exists()) {
        String[] format = { "format", "--config", args[0], "--cluster-id=" + args[1] };
        int status = kafka.tools.StorageTool.execute(format, System.out);
        if (status != 0) throw new IllegalStateException("Formatting ended with status " + status);
      }

      kafka.Kafka.main(new String[] { args[0] });
    });
  }
}
`;

const zooKeeperBroker = `
import org.apache.zookeeper.*;

public final class KlammBroker {
  public static void main(String[] args) {
    KlammProcess.run(args[0], properties -> {
      // A broker gives up if the session of its killed predecessor has not yet expired.
      String registration = "/brokers/ids/" + properties.getProperty("broker.id");
      ZooKeeper client = new ZooKeeper(properties.getProperty("zookeeper.connect"), 30000, event -> {});
      while (client.exists(registration, false) != null) Thread.sleep(50);
      client.close();

      kafka.Kafka.main(new String[] { args[0] });
    });
  }
}
`;

const KlammZooKeeper = `
import java.io.File;
import java.net.InetSocketAddress;
import java.util.TreeSet;
import org.apache.zookeeper.*;
import org.apache.zookeeper.server.*;

public final class KlammZooKeeper {
  public static void main(String[] args) {
    KlammProcess.run(args[0], properties -> {
      File data = new File((String) properties.remove("directory"));
      int port = Integer.parseInt((String) properties.remove("port"));

      System.setProperty("zookeeper.forceSync", "no");
      System.setProperty("zookeeper.preAllocSize", "1024");
      ZooKeeperServer server = new ZooKeeperServer(data, data, 500);
      server.setMaxSessionTimeout(60000);
      ServerCnxnFactory connections = ServerCnxnFactory.createFactory(new InetSocketAddress("127.0.0.1", port), 0);
      connections.startup(server);

      // The remaining properties are nodes to create. Sorted, parents come before their children.
      ZooKeeper client = new ZooKeeper("127.0.0.1:" + port, 30000, event -> {});
      for (String path : new TreeSet<>(properties.stringPropertyNames())) {
        byte[] content = properties.getProperty(path).getBytes("UTF-8");
        client.create(path, content, ZooDefs.Ids.OPEN_ACL_UNSAFE, CreateMode.PERSISTENT);
      }
      client.close();

      System.out.println("${ZOOKEEPER_READY}");
      connections.join();
    });
  }
}
`;

// The controller also uses this class to deserialize the principals of forwarded requests, so it extends the default
// builder to keep that format.
const kraftSuperUser = `
import org.apache.kafka.common.security.auth.*;
import org.apache.kafka.common.security.authenticator.DefaultKafkaPrincipalBuilder;

public final class KlammSuperUser extends DefaultKafkaPrincipalBuilder {
  public KlammSuperUser() { super(null, null); }

  @Override public KafkaPrincipal build(AuthenticationContext context) {
    return new KafkaPrincipal("User", "${SUPER_USER}");
  }
}
`;

const zooKeeperSuperUser = `
import org.apache.kafka.common.security.auth.*;

public final class KlammSuperUser implements KafkaPrincipalBuilder {
  @Override public KafkaPrincipal build(AuthenticationContext context) {
    return new KafkaPrincipal("User", "${SUPER_USER}");
  }
}
`;
